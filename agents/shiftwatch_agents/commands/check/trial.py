"""Tries one monitor on a sample, and puts what came of it in words."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from shiftwatch.internal import MAX_CATEGORIES, suggestion
from shiftwatch_agents.commands.check import forecast
from shiftwatch_agents.commands.check.fields import suggest_field
from shiftwatch_agents.commands.check.incident_outlook import incident_outlook
from shiftwatch_agents.commands.check.metrics import metrics_used
from shiftwatch_agents.commands.check.wording import (
    by_frequency,
    listed,
    rounded,
    share,
    size,
    with_shares,
)
from shiftwatch_agents.engine.columns.conditions import Condition
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE
from shiftwatch_agents.engine.columns.strings import NESTED, NOT_JSON, TEXT
from shiftwatch_agents.engine.columns.times import describe_span
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.inputs.inspection import missing_settings
from shiftwatch_agents.inputs.topics.sampling import Sample

_MOST_VALUES = 5
_MOST_SUGGESTIBLE = 1000


class Trial:
    """`facts` are pairs of a label and a text. `fails` means that the monitor cannot work."""

    def __init__(
        self, monitor: Monitor, sample: Sample, batch: Batch, names: Sequence[str]
    ) -> None:
        self.monitor, self._sample, self._batch = monitor, sample, batch
        self.facts: list[tuple[str, str]] = []
        self.advice = missing_settings(monitor, batch, sample.values)
        self._columns = batch.view(monitor.name).fields
        self._found = found = extract(monitor, batch)
        absent = self._fields(names)
        self._records()
        self.fails = not found.events and bool(found.rejections or absent & monitor.where.keys())
        if found.events:
            self._values()
            if monitor.point_reading:
                facts, advice = metrics_used(monitor, batch.view(monitor.name))
                self.facts += facts
                self.advice += advice
            self._forecast()
        else:
            for name, condition in monitor.where.items():
                self._explain_if_never_met("`where`", name, condition)

    def _fields(self, names: Sequence[str]) -> set[str]:
        """Returns those that no record has."""
        shares, absent = [], set()
        for name in self.monitor.fields:
            types = self._columns[name].types
            if name == WHOLE_VALUE:
                if self.monitor.kind.needs_value and np.all(types == NESTED):
                    self.advice.append("The records have fields. Name one as `value`.")
                continue
            shares.append(f"{name} {share(int(np.isin(types, (TEXT, NESTED)).sum()), len(types))}")
            readable = types[types < NOT_JSON]
            if len(readable) and not readable.any():
                absent.add(name)
                self.advice.append(f"No record has {name!r}.{suggest_field(name, names)}")
            elif len(readable) and np.all(readable == NESTED) and not self._may_nest(name, names):
                self.advice.append(f"{name!r} is an object.{suggest_field(name, names)}")
        if shares:
            self.facts.append(("fields found", ", ".join(shares)))
        return absent

    def _may_nest(self, name: str, names: Sequence[str]) -> bool:
        """A list is among the `names`, and an object is not."""
        return name in names or name == self.monitor.event_field

    def _records(self) -> None:
        total, rejections = self._batch.size, self._found.rejections
        used = len(np.unique(self._found.positions))
        parts = [f"{share(used, total)} used", f"{share(len(rejections), total)} rejected"]
        if (left_out := total - used - len(rejections)) > 0:  # `each` may use and reject one
            parts.append(f"{share(left_out, total)} filtered out")
        self.facts.append(("records", ", ".join(parts)))
        latest = {rejection.reason: rejection.detail for rejection in rejections}
        for reason, count in Counter(each.reason for each in rejections).most_common():
            self.facts.append(("rejected", f"{count:,} {reason}, such as: {latest[reason]}"))

    def _values(self) -> None:
        monitor, events = self.monitor, self._found.events
        if monitor.kind.counts_yeses:
            matched = int(events.values.sum())
            out_of = len(events) if events.totals is None else int(events.totals.sum())
            self.facts.append(("matched", f"{share(matched, out_of)} of those used"))
            if monitor.match and not matched:
                self._explain_if_never_met("`match`", monitor.value_field, monitor.match)
        elif not (monitor.config.value or monitor.kind.needs_value):
            return
        elif not monitor.kind.has_categories:
            low, middle, high = np.quantile(events.values, [0, 0.5, 1], method="lower")
            self.facts.append(("values", f"median {middle:g}, from {low:g} to {high:g}"))
        else:
            categories = events.categories
            self.facts.append(("categories", with_shares(events.values, categories, _MOST_VALUES)))
            if len(categories) >= MAX_CATEGORIES:
                self.advice.append(f"A key tells only {MAX_CATEGORIES - 1} categories apart.")

    def _explain_if_never_met(self, setting: str, name: str, condition: Condition) -> None:
        texts = self._columns[name]
        if not np.any(condition.test(texts, self.monitor.number_style) == 1) and (
            seen := by_frequency(texts)
        ):
            words = [w for w in [condition.equals, *(condition.among or ())] if isinstance(w, str)]
            close = (suggestion(word, seen[:_MOST_SUGGESTIBLE]) for word in words)
            self.advice.append(
                f"No record meets {setting}: {name or 'the value'} is "
                f"{listed(seen, _MOST_VALUES)}.{next(filter(None, close), '')}"
            )

    def _forecast(self) -> None:
        monitor, events = self.monitor, self._found.events
        codes, _ = events.keys.distinct()
        keys = self._keys(codes)
        if monitor.has_changes:
            each = forecast.bytes_per_key(monitor, events, codes)
            memory = f"{size(keys * each)} for {counted(keys, 'key')} at {size(each)} each"
            self.facts.append(("memory", memory))
        flow = forecast.traffic(events.times, self._sample.partitions[self._found.positions])
        pace = flow and f"{rounded(flow.per_day)} a day, judging by {describe_span(flow.span)}"
        self.facts.append(("events", pace or "all at one time, so their pace is not known"))
        if monitor.has_changes:
            self.facts.append(("false alarms", self._false_alarms(keys, flow)))
        if monitor.incidents:
            facts, advice = incident_outlook(monitor, self._found, flow)
            self.facts += facts
            self.advice += advice

    def _keys(self, codes: np.ndarray) -> int:
        """Returns how many keys to plan for."""
        seen, expected = forecast.count_keys(codes, self._sample.is_whole_topic)
        cap, text = self.monitor.config.max_keys, f"{seen:,} seen"
        if expected is None:
            self.advice.append(
                "Almost no key came twice. Check that `key` is not an event's id, "
                "or sample more with --records."
            )
        elif expected > 1.1 * seen:
            expected = int(rounded(expected).replace(",", ""))
            text += f", probably {expected:,} or more in all"
        else:
            expected = seen
        if expected and expected > cap and self.monitor.has_changes:
            self.advice.append(f"A worker tracks only {counted(cap, 'key')}. Raise `max_keys`.")
        self.facts.append(("keys", text))
        return min(expected or cap, cap)

    def _false_alarms(self, keys: int, flow: forecast.Traffic | None) -> str:
        method = self.monitor.method
        if "false_alarm_every" not in method.chosen:
            return f"not known: the method {method.name} has no budget for them"
        daily = forecast.false_alarms_a_day(self.monitor, keys, flow)
        if daily is None:
            return f"at most 1 in {method.chosen['false_alarm_every']:,.0f} events"
        return f"at most {rounded(daily)} a day, for all keys together"
