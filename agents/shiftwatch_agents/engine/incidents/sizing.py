"""What a monitor's incidents would need, judged from a sample of its events."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.rules import NONE, scale_of
from shiftwatch_agents.engine.incidents.scopes.frame import Frame
from shiftwatch_agents.engine.incidents.scopes.watchlist import MOST_CATEGORIES
from shiftwatch_agents.engine.incidents.score.state import TRAIL
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.open_buckets import CROWDED
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from shiftwatch_agents.engine.monitor import Monitor

BUCKET_SECONDS = (60, 300, 900, 3600, 6 * 3600, 86_400)  # those that are suggested
_EVENTS_WANTED = 5  # in a bucket, of all traffic
_BYTES_OF_A_CELL = 500  # with the copies that are made of it while it is summed and judged


class Sizing(NamedTuple):
    """Counts are those in the sample, so the whole topic may have more."""

    leaves: int
    scopes: int  # that would be watched, keys included
    values: dict[str, int]  # of each `by` field
    endless_fields: list[str]  # those that look like ids, or have more values than are watched
    memory: int  # bytes
    bucket: int  # one that would suit, in microseconds
    events_per_bucket: float  # with the configured bucket


def size_up(monitor: Monitor, sample: Extracted, events_per_second: float) -> Sizing:
    """`events_per_second` is for the whole topic; 0 if it is not known."""
    measure, cells = Measure(monitor), Summer(monitor).cells(sample)
    per_bucket = events_per_second * measure.settings.bucket / SECOND
    bucket = _suitable_bucket(measure, sample, events_per_second)
    if not len(cells):
        return Sizing(0, 0, dict.fromkeys(measure.by, 0), [], 0, bucket, per_bucket)
    cells = replace(cells, bin=0 * cells.bin)  # only names matter, and a counter has its time there
    model, count = Model(measure, scale_of(measure, cells), 0), len(measure.fields)
    frame, limits = Frame(measure, cells.in_order(), model.scale), model.arrays.tiers["limit"]
    sizes = np.bincount(frame.lookup.codes["tier"], minlength=len(limits))
    sizes[-1] *= bool((frame.cells["key"] != NONE).any())
    values = {name: int(sizes[1 + place]) for place, name in enumerate(measure.by)}
    most = min(limits[1], max(100, len(sample.events) // 2))
    scopes = int(np.minimum(sizes, limits).sum())
    channels = min(len(frame.categories()) + 1, MOST_CATEGORIES)
    profiles = min(1 + sizes[1 : count + 1].sum() + sizes[-1], model.watchlist.most_profiles)
    learnt = channels * (scopes * model.series_bytes + profiles * model.arrays.profiles.nbytes)
    held = min(per_bucket * TRAIL, CROWDED) + 2 * min(per_bucket, 2 * CROWDED)
    memory = int(learnt + held * _BYTES_OF_A_CELL)
    endless = [name for name, size in values.items() if size > most]
    return Sizing(len(frame.lookup.members), scopes, values, endless, memory, bucket, per_bucket)


def _suitable_bucket(measure: Measure, sample: Extracted, events_per_second: float) -> int:
    """No shorter than the step of regular readings, and long enough to hold a few events."""
    gaps = np.diff(np.unique(sample.events.times))
    step = float(np.median(gaps)) / SECOND if len(gaps) > 2 else 0.0
    if step >= BUCKET_SECONDS[0] and np.mean(np.abs(gaps / SECOND - step) < 0.05 * step) > 0.7:
        return round(step / BUCKET_SECONDS[0]) * BUCKET_SECONDS[0] * SECOND
    if not events_per_second:
        return measure.settings.bucket
    wanted = 1 if measure.is_level or measure.has_out_of or measure.is_counter else _EVENTS_WANTED
    suitable = (each for each in BUCKET_SECONDS if each * events_per_second >= wanted)
    return next(suitable, BUCKET_SECONDS[-1]) * SECOND
