"""Turns one partition's records of calls and deploys into facts."""

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn, join_fields
from shiftwatch_agents.engine.columns.times import DAY, NO_TIME, SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.sums.names import hashes_of
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.problems.facts import MOST_CALLS, Call, Deployed, Fact, Span
from shiftwatch_agents.engine.problems.settings import DEPLOYS

_LONGEST_NAME = 256  # bytes, as in a scope
_DAYS_KEPT = 4
_SAMPLE_SPAN, _SAMPLE_SIZE = 60 * SECOND, 16  # of each service's spans, in so long, so many


class FactReader:
    """It tells of each call once a day. What it remembers only spares repeats, and is not saved."""

    def __init__(self, monitor: Monitor) -> None:
        """`monitor` is one of the settings' `readers`."""
        self.monitor, self.reads_deploys = monitor, monitor.name == DEPLOYS
        self._told: dict[int, dict[tuple[str, str], int]] = {}  # the earliest time, by day and call
        self._lowest: dict[tuple[int, int], list[int]] = {}  # by service and minute

    def read(self, found: Extracted) -> list[Fact]:
        """Takes what its monitor made of a batch."""
        times, columns = found.events.times, [each.shortened(_LONGEST_NAME) for each in found.by]
        if self.reads_deploys:
            names = found.events.keys.shortened(_LONGEST_NAME).to_strings()
            rows = zip(times.tolist(), names, *(each.to_strings() for each in columns), strict=True)
            return [
                Deployed(
                    time, name, {k: v for k, v in zip(self.monitor.by, values, strict=True) if v}
                )
                for time, name, *values in rows
            ]
        facts = self._calls(times, columns[0], columns[1])
        return facts + self._spans(times, columns[0], *columns[2:]) if columns[2:] else facts

    def _calls(self, times: np.ndarray, callers: StringColumn, callees: StringColumn) -> list[Fact]:
        rows = np.flatnonzero((callers.lengths > 0) & (callees.lengths > 0) & (times != NO_TIME))
        rows = rows[np.argsort(times[rows], kind="stable")]
        codes = join_fields([callers.take(rows), callees.take(rows)]).distinct_codes()[0]
        rows = rows[np.sort(np.unique(times[rows] // DAY * len(rows) + codes, True)[1])]
        for day in list(self._told)[:-_DAYS_KEPT]:
            del self._told[day]
        facts: list[Fact] = []
        names = callers.take(rows).to_strings(), callees.take(rows).to_strings()
        for time, caller, callee in zip(times[rows].tolist(), *names, strict=True):
            told = self._told.setdefault(time // DAY, {})
            is_news = time < told.get((caller, callee), time + 1) and caller != callee
            if is_news and len(told) < 2 * MOST_CALLS:  # enough for the cap to be noticed
                told[caller, callee] = time
                facts.append(Call(time, caller, callee))
        return facts

    def _spans(self, times: np.ndarray, services: StringColumn, *ids: StringColumn) -> list[Fact]:
        """Those whose traces have the lowest hashes so far, so that all partitions choose alike."""
        traces, spans, parents = (hashes_of(each, 0).view(np.int64) for each in ids)
        names, minutes = hashes_of(services, 0).view(np.int64), times // _SAMPLE_SPAN
        rows = np.flatnonzero((services.lengths > 0) & (ids[1].lengths > 0) & (times != NO_TIME))
        rows = rows[np.lexsort((traces[rows], names[rows], minutes[rows]))]
        is_first = (np.diff(names[rows]) != 0) | (np.diff(minutes[rows]) != 0)
        if len(self._lowest) > MOST_CALLS:
            self._lowest.clear()
        kept = []
        for group in np.split(rows, np.flatnonzero(is_first) + 1) if len(rows) else ():
            key = int(names[group[0]]), int(minutes[group[0]])
            lowest = [*self._lowest.get(key, ()), *traces[group[:_SAMPLE_SIZE]].tolist()]
            self._lowest[key] = lowest = sorted(lowest)[:_SAMPLE_SIZE]
            kept += group[traces[group] <= lowest[-1]].tolist()
        rows = np.array(sorted(kept), np.int64)
        numbers = (each[rows].tolist() for each in (times, spans ^ traces, parents ^ traces))
        halves = zip(services.take(rows).to_strings(), *numbers, strict=True)
        return [Span(time, service, id_, parent) for service, time, id_, parent in halves]
