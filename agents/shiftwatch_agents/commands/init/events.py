"""Monitors for events, and for tables of readings with a column for each measure."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice, permutations

import numpy as np

from shiftwatch_agents.commands.init import vocabulary
from shiftwatch_agents.commands.init.drafts import Draft, Rows
from shiftwatch_agents.commands.init.failures import failures_in, missing_value, tells_outcome
from shiftwatch_agents.commands.init.fields import Field, Settings
from shiftwatch_agents.commands.init.grouping import (
    Grouping,
    are_alike,
    codes_of,
    group,
    may_be_code,
    may_be_label,
    recurs,
)
from shiftwatch_agents.commands.init.timing import Series, bucket_for_events
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.columns.units import ratio
from shiftwatch_agents.engine.kinds import LEVEL, MIX, RATE, VOLUME, Kind

_UP = {"direction": "up"}
_SHORTEST_STEP = 5 * SECOND  # evenly spaced rows that come faster are just a steady flow of events
_MOST = 0.8  # of the rows
_MOST_UNNAMED = 3  # levels, where no name says which numbers matter

_Monitor = tuple[str, str, Kind, Settings, Settings]  # name, comment, kind, value, incidents


def for_events(rows: Rows) -> Iterator[Draft]:
    failures = failures_in(rows.fields)
    outcomes = [each.field for each in failures]
    labels, series = _series(rows, outcomes)
    measures = [each for each in rows.fields if is_measure(each) and each not in labels]
    totals = [each for each in measures if series.is_running_total(each, each.name)]
    if is_readings := bool(totals) or (series.is_regular and series.step >= _SHORTEST_STEP):
        failures = [each for each in failures if each.field not in labels]
        grouping, bucket = group(labels, keeps_all=True), series.bucket
    else:
        labels = [each for each in rows.fields if may_be_label(each) or may_be_code(each)]
        labels = [f for f in labels if f not in outcomes and not tells_outcome(f) and recurs(f)]
        measures = [each for each in rows.fields if is_measure(each) and each not in labels]
        grouping = _with_record_key(group(labels), rows.keys)
        bucket = bucket_for_events(rows.times, rows.partitions, rows.is_whole)
    measures = [each for each in measures if each not in outcomes]

    counts = list(_counts(measures, totals))
    counted = {each[3].get(part) for each in counts for part in ("value", "out_of")}
    measures = [each for each in measures if each.name not in counted]
    latency = min(filter(_is_latency, measures), key=_rank_as_latency, default=None)
    if latency and not (failures or counts or is_readings) and (lack := missing_value(latency)):
        failures = [lack]
    monitors = [(each.name, each.comment, RATE, each.settings, _UP) for each in failures] + counts
    monitors += _levels(measures, latency, is_readings)
    monitors += [] if failures or counts else islice(_shares(rows.fields), 1)
    if not (is_readings or counts) or (failures and not counts):
        monitors.append(("volume", "how many events come", VOLUME, {}, {}))
    draft = partial(Draft, rows=rows, grouping=grouping, bucket=bucket)
    for name, comment, kind, settings, incidents in monitors:
        yield draft(name, comment, kind, settings, incidents=incidents)


def _series(rows: Rows, outcomes: Sequence[Field]) -> tuple[list[Field], Series]:
    """The labels that part the rows into series. A status or a code is one only if it must be."""
    named = [each for each in rows.fields if may_be_label(each) and each.repeats]
    plain = [each for each in named if each not in outcomes]
    codes = [each for each in rows.fields if may_be_code(each) and each not in named]
    for labels in (plain, named, named + codes):
        if (series := Series(codes_of(labels, len(rows.times)), rows.times)).is_regular:
            return labels, series
    return plain, Series(codes_of(plain, len(rows.times)), rows.times)


def is_measure(field: Field) -> bool:
    if field.numbers is None or field.ends_in((*vocabulary.ID, *vocabulary.NO_GROUP)):
        return False
    is_part_of_date = len(field.words) == 1 and field.ends_in(vocabulary.CALENDAR)
    steps = np.diff(field.numbers)
    is_row_number = field.is_whole_numbers and len(steps) > 1 and (steps == 1).all()
    return not (is_part_of_date or is_row_number)


def _is_latency(field: Field) -> bool:
    has_unit = ratio(field.style.unit or "", "s") is not None
    return has_unit or field.says(vocabulary.LATENCY) or field.ends_in(vocabulary.TIME_UNIT)


def _rank_as_latency(field: Field) -> tuple[bool, int]:
    return bool(field.is_filled.mean() < 0.5), field.rank_in(vocabulary.LATENCY)


def _with_record_key(grouping: Grouping, keys: Field | None) -> Grouping:
    """The records' own key, if no field is one and it tells more than `by` does."""
    if grouping.key or not (keys and keys.is_filled.all() and may_be_label(keys) and recurs(keys)):
        return grouping
    is_new = not any(are_alike(keys, each) for each in grouping.by)
    return grouping._replace(key=keys) if is_new else grouping


def _counts(measures: Sequence[Field], totals: Sequence[Field]) -> Iterator[_Monitor]:
    """For rows that each stand for many events."""
    volumes = list(totals)
    for part, whole in permutations(measures, 2):
        if _is_count_of(part, whole) and (part in totals) == (whole in totals):
            settings = part.as_value() | {"out_of": whole.name, "counter": part in totals or None}
            yield "failures", f"{part.name} out of {whole.name}", RATE, settings, _UP
            volumes = [whole, *(each for each in totals if each not in (part, whole))]
            break
    for each in volumes:
        comment = "a running total, so its growth is watched" if each in totals else "their sum"
        yield each.name, comment, VOLUME, each.as_value() | {"counter": each in totals or None}, {}


def _is_count_of(part: Field, whole: Field) -> bool:
    is_part = part.says(vocabulary.FAILURE) or part.words == ["value"]
    is_whole = whole.says(vocabulary.COUNT) and not whole.says(vocabulary.FAILURE)
    if not (is_part and is_whole) or part.numbers is None or whole.numbers is None:
        return False
    is_beyond = (part.numbers < 0) | (part.numbers > whole.numbers)
    return part.is_whole_numbers and whole.is_whole_numbers and not is_beyond.any()


def _levels(measures: Sequence[Field], latency: Field | None, all_: bool) -> Iterator[_Monitor]:
    amounts = [each for each in measures if each.says(vocabulary.AMOUNT) and each is not latency]
    chosen = [each for each in (latency, *amounts[:1]) if each]
    varied = [each for each in measures if len(each.values) > 2 and not each.says(vocabulary.SIZE)]
    for each in measures if all_ else chosen or varied[:_MOST_UNNAMED]:
        name = "latency" if each is latency and not all_ else each.name or "value"
        comment = f"the typical {each.name or 'value'}"
        yield name, comment, LEVEL, each.as_value(), _UP if each is latency else {}


def _shares(fields: Sequence[Field]) -> Iterator[_Monitor]:
    """Where no word says what a failure is, it may be a value that is rare."""
    for each in fields:
        is_lopsided = 1 < len(each.values) <= 5 and each.counts.max() > _MOST * len(each.codes)
        if each.truths is not None and (is_lopsided or not each.name):
            yield each.name or "rate", "how often it is true", RATE, each.as_value(), {}
        elif (is_lopsided or each.says(vocabulary.RESULT) or not each.name) and (
            may_be_label(each) and recurs(each)
        ):
            comment = "if some of its values are failures, make this a rate with `match`"
            yield each.name or "mix", comment, MIX, each.as_value(), {}
