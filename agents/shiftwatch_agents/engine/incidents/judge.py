"""Takes a monitor through its closed buckets: compiled code, and Python where something happens."""

from bisect import bisect_left
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents.cycles import DAY
from shiftwatch_agents.engine.incidents.frame import Frame
from shiftwatch_agents.engine.incidents.life_cycle import LifeCycle
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.incidents.rules import FIRST_BUCKETS, apply_settings, first_rules
from shiftwatch_agents.engine.incidents.scan import ALARM, NEWCOMERS, scan
from shiftwatch_agents.engine.incidents.state import VIEWS
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.upkeep import Upkeep
from shiftwatch_agents.engine.incidents.wording import local_time

_DORMANT_DAYS, _DORMANT_BUCKETS = 9, 64  # a volume without events for both starts afresh


class Judge:
    """Its results do not depend on how many buckets it gets at a time."""

    def __init__(self, measure: Measure) -> None:
        self.measure = measure
        self.model: Model | None = None
        self.life, self._upkeep = LifeCycle(), Upkeep(0)
        self._history: Cells | None = None  # without a model, the first buckets wait here
        self._last_event = 0

    def advance(self, cells: Cells | None, end: int) -> list[IncidentRecord]:
        """Judges the buckets before `end`. `cells` are all that it has not yet had of them."""
        cells = None if cells is None else cells.in_order()
        parts = [each for each in (self._history, cells) if each is not None]
        if not parts or (cells is None and not self.measure.is_volume and not self.life.open):
            return []
        self._history = cells = Cells.concatenate(parts) if len(parts) > 1 else parts[0]
        records: list[IncidentRecord] = []
        while model := self.model or self._start(cells):
            frame = Frame(self.measure, cells, model.scale)
            stop = self._run(model, frame, end, records)
            if stop == end:
                kept = frame.span(frame.history_start(end - 1), end)
                self._history = frame.source.take(kept).compacted()
                break
            self.model, self._history = None, (cells := cells.take(cells.bucket >= stop))
        return records

    def _start(self, cells: Cells) -> Model | None:
        buckets = np.unique(cells.bucket)
        if len(buckets) < FIRST_BUCKETS:
            return None
        rules, noise = first_rules(
            self.measure, cells.take(cells.bucket <= buckets[FIRST_BUCKETS - 1])
        )
        first = int(buckets[int(self.measure.is_volume)])  # a volume's first may be a part only
        self.model = Model.new(self.measure, rules, noise, first)
        self._upkeep, self._last_event = Upkeep(first), first
        return self.model

    def _run(self, model: Model, frame: Frame, end: int, records: list[IncidentRecord]) -> int:
        """Returns `end`, or the bucket at which what was learnt became useless."""
        progress, life, buckets = model.progress, self.life, frame.buckets
        model.look_up(frame)
        life.cover(model, frame)
        progress["cell"] = buckets.searchsorted(progress["bucket"])
        nominees = np.empty((len(frame.lookup.codes), 2), np.int64)
        touched, scores = np.empty(model.arrays.tiers["limit"].sum(), np.int64), np.empty(VIEWS)
        week = max(int(7 * DAY / model.rules["bucket_seconds"]), 1)
        dormant = max(week * _DORMANT_DAYS // 7, _DORMANT_BUCKETS)
        offset, offset_until, is_alone = 0.0, -np.inf, len(model.live) == 1
        while True:
            bucket, cell, stop = int(progress["bucket"]), int(progress["cell"]), end
            if not self.measure.is_volume:  # nothing happens without events
                bucket = int(buckets[cell]) if cell < len(buckets) else end
                progress["bucket"] = bucket = (
                    min(bucket, life.next_deadline(model), end) if life.open else min(bucket, end)
                )
            elif cell:
                self._last_event = max(self._last_event, int(buckets[cell - 1]))
            if bucket >= end:
                return end
            if self.measure.is_volume and not life.open:
                if bucket >= (stop := self._last_event + dormant):
                    return bucket
                stop = min(stop, end)
            if not is_alone:
                if bucket >= self._upkeep.due_at(model) and self._upkeep.run(model, life.scopes):
                    model.look_up(frame)
                    is_alone = len(model.live) == 1
                stop = min(stop, self._upkeep.due_at(model))
            if bucket >= offset_until:
                offset, offset_until = self._utc_offset(bucket, bucket + week)
            stop = bucket + 1 if life.open else min(stop, int(offset_until))
            outcome = scan(
                model.arrays, frame.cells, frame.lookup, nominees, touched, scores, stop, offset
            )
            if outcome == NEWCOMERS:
                if is_alone:
                    self._upkeep.bucket = int(progress["bucket"])
                model.admit(frame, nominees[: progress["nominees"]])
                life.cover(model, frame)
                is_alone = len(model.live) == 1
                continue
            if life.open:
                records += life.follow(model, frame, bucket)
            if outcome == ALARM:
                records += life.alarm(model, frame, int(progress["bucket"]) - 1)

    def _utc_offset(self, first: int, end: int) -> tuple[float, int]:
        """The time zone's offset in seconds at `first`, and a bucket before which that holds."""

        def offset(bucket: int) -> float:
            length = self.measure.settings.bucket
            moved = local_time(self.measure, bucket * length + length // 2).utcoffset()
            return moved.total_seconds() if moved else 0.0

        now = offset(first)
        if offset(end) == now:
            return now, end
        return now, first + bisect_left(
            range(first, end), True, key=lambda each: offset(each) != now
        )

    def saved(self) -> list[Any]:
        """As values for MessagePack."""
        history = None if self._history is None else self._history.packed()
        model = self.model and self.model.saved()
        return [model, self.life, self._upkeep, history, self._last_event]

    def restore(self, saved: list[Any]) -> None:
        """Undoes `saved`."""
        model, life, upkeep, history, self._last_event = saved
        self.model = model and Model.restored(self.measure, model)
        if self.model:
            apply_settings(self.measure, self.model.arrays.rules)
        self.life, self._upkeep = msgspec.convert(life, LifeCycle), msgspec.convert(upkeep, Upkeep)
        self._history = history and Cells.unpacked(history)
