"""Finds the fields that say whether an event went wrong."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.commands.check.wording import listed
from shiftwatch_agents.commands.init import vocabulary
from shiftwatch_agents.commands.init.fields import Field, Settings

_MOST_FAILURES, _MOST_STATUSES, _MOST_LISTED = 3, 30, 8
_USUAL_SHARE = 0.6  # of the one status that is taken for success, where no word says which is


class Failure(NamedTuple):
    name: str
    field: Field
    settings: Settings
    failed: np.ndarray  # by row
    comment: str
    is_sure: bool = True


def failures_in(fields: Sequence[Field]) -> list[Failure]:
    """Those that the sample shows come first. Of fields that mostly agree, one is enough."""
    found = [each for field in fields if field.name for each in _failures_of(field)]
    chosen: list[Failure] = []
    for each in sorted(found, key=lambda each: (not each.is_sure, not each.failed.any())):
        others = [other.failed for other in chosen if other.field is not each.field]
        is_known = any(2 * (each.failed & f).sum() >= each.failed.sum() for f in others)
        if not is_known and len(chosen) < _MOST_FAILURES:
            chosen.append(each)
    return sorted(chosen, key=lambda each: [other is each for other in found].index(True))


def missing_value(field: Field) -> Failure | None:
    """What has no duration or delay has often not happened at all."""
    if field.numbers is None or not 0.001 < (lacks := np.isnan(field.numbers)).mean() < 0.3:
        return None
    settings: Settings = {"value": field.name, "match": field.markers or {"exists": False}}
    if field.markers and not field.is_filled.all():
        settings["where"] = {field.name: {"exists": True}}
    comment = f"a guess: what has no {field.name} has failed or was cancelled"
    return Failure("unfinished", field, settings, lacks, comment, False)


def tells_outcome(field: Field) -> bool:
    """As a scope it would only say that failures fail."""
    return field.says((*vocabulary.ERROR, "reason", "status"))


def _failures_of(field: Field) -> Iterator[Failure]:
    reading = field.as_value()
    if (truths := field.truths) is not None and field.says(vocabulary.FAILURE):
        yield Failure("failures", field, reading, truths == 1, f"how often {field.name} is true")
    elif truths is not None and field.ends_in(vocabulary.SUCCESS):
        comment = f"how often {field.name} is false"
        yield Failure("failures", field, reading | {"match": False}, truths == 0, comment)
    elif (codes := _http_statuses(field)) is not None:
        server, client = {"match": {"min": 500}}, {"match": {"min": 400, "max": 499}}
        yield Failure("server_errors", field, reading | server, codes >= 500, "the share of 5xx")
        if (refused := (codes >= 400) & (codes < 500)).any():
            yield Failure("client_errors", field, reading | client, refused, "the share of 4xx")
    elif field.says(vocabulary.ERROR) and field.is_filled.mean() < 0.5:
        settings = {"value": field.name, "match": {"exists": True}}
        yield Failure(
            "failures", field, settings, field.is_filled, f"how often {field.name} is set"
        )
    elif 0 < len(field.values) <= _MOST_STATUSES and not field.is_free_text:
        yield from _by_words(field)


def _http_statuses(field: Field) -> np.ndarray | None:
    if field.numbers is None or not field.says(("status", "code", "response")):
        return None
    codes = field.numbers[np.isfinite(field.numbers)]
    is_http = (
        np.mean((codes >= 100) & (codes < 600)) > 0.95 and np.isin(codes, (200, 201, 204)).any()
    )
    return field.numbers if is_http and field.is_whole_numbers and len(field.values) < 70 else None


def _by_words(field: Field) -> Iterator[Failure]:
    values, shares = field.values.to_strings(), field.counts / field.counts.sum()
    words = [set(vocabulary.words_of(value)) for value in values]
    is_bad, is_good, is_neutral = (
        np.array([not each.isdisjoint(known) for each in words])
        for known in ((*vocabulary.FAILURE, "not"), vocabulary.SUCCESS, vocabulary.NEUTRAL)
    )
    is_other, is_named = ~(is_bad | is_good | is_neutral), field.says(vocabulary.STATUS)
    has_both = bool(is_bad.any() and is_good.any())
    is_sure = float(shares[is_other].sum()) < 0.5 and (is_named or has_both)
    if is_sure:
        is_bad |= is_other & is_good.any()  # beside `approved`, `do_not_honor` is a failure
    elif is_named and is_bad.any():
        is_sure = True
    elif field.says(vocabulary.RESULT) and field.ends_in(vocabulary.STATUS):
        if shares.max() < _USUAL_SHARE:
            return
        is_bad = np.arange(len(values)) != shares.argmax()
    else:
        return
    bad, others = (
        sorted(v for v, b in zip(values, is_bad, strict=True) if b == w) for w in (True, False)
    )
    if bad and is_sure:
        match, comment = {"in": bad}, f"not counted as failures: {listed(others, _MOST_LISTED)}"
    elif bad:
        match, comment = {"not_in": others}, f"a guess at the failures: {listed(bad, _MOST_LISTED)}"
    else:
        match, comment = {"not_in": others}, "no failure was seen, so any new value counts as one"
    settings = field.as_value() | {"match": match}
    if others:
        yield Failure("failures", field, settings, field.by_row(is_bad, False), comment, is_sure)
