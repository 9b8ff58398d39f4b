"""Takes a monitor through its closed buckets: compiled code, and Python where something happens."""

from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents.constants import DAYS, WARM_UP
from shiftwatch_agents.engine.incidents.lifecycle.book import Book
from shiftwatch_agents.engine.incidents.lifecycle.following import update
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident
from shiftwatch_agents.engine.incidents.locate.history import History
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord, Mark
from shiftwatch_agents.engine.incidents.rules import DAY, ROOT, scale_of
from shiftwatch_agents.engine.incidents.scan import ALARM, NEWCOMERS, Room, scan
from shiftwatch_agents.engine.incidents.scopes.frame import Frame
from shiftwatch_agents.engine.incidents.scopes.upkeep import keep_up
from shiftwatch_agents.engine.incidents.scopes.watchlist import MOST_CATEGORIES
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure

FIRST_BUCKETS = 8  # with events; they show the values' size
_DORMANT_DAYS, _DORMANT_BUCKETS = 30, 64  # a volume without events for both starts afresh


class Judge:
    """Its results do not depend on how many buckets it gets at a time."""

    def __init__(self, measure: Measure) -> None:
        self.measure, self.book = measure, Book()
        self.model: Model | None = None
        self.history = History()  # without a model, the first buckets wait here

    @property
    def is_learning(self) -> bool:
        """Whether it is too young to open an incident."""
        return self.model is None or bool(self.model.arrays.scopes["visits"][ROOT] <= WARM_UP)

    @property
    def told(self) -> list[Incident]:
        """The open incidents that people are told of."""
        return [each for each in self.book.open if self.model and each.is_wanted(self.model)]

    def details(self) -> list[IncidentDetail]:
        """The latest resolved incidents, then the open ones as the latest bucket has left them."""
        recent = self._recent()
        return [*self.book.resolved, *(self.book.show(recent, e) for e in self.told if recent)]

    def mark(self, id_: str, mark: Mark) -> list[IncidentRecord]:
        """Takes a person's word on an open or lately resolved incident. Any other id is ignored."""
        return self.book.mark(recent, id_, mark) if (recent := self._recent()) else []

    def unmark(self, id_: str) -> None:
        """Takes that back. A fault that goes on opens a new incident."""
        if self.model:
            self.book.unmark(self.model, id_)

    def _recent(self) -> Recent | None:
        model = self.model
        return Recent(model, self.history, int(model.progress["bucket"]) - 1) if model else None

    def advance(self, cells: Cells | None, end: int) -> list[IncidentRecord]:
        """Judges the buckets before `end`. `cells` are all that it has not yet had of them."""
        if cells is not None:
            self.history.add(cells := cells.in_order())
        elif not (self.model and (self.measure.is_volume or self.book.open)):
            return []
        records: list[IncidentRecord] = []
        while True:
            if self.model is None and (cells := self._start()) is None:
                return records
            assert self.model
            given = self.history.cells(end, end) if cells is None else cells
            stop = self._run(self.model, Frame(self.measure, given, self.model.scale), end, records)
            if stop == end:
                self.history.trim(end - 1)
                return records
            later, book, self.history = self.history.cells(stop, end), self.book, History()
            self.history.add(later)
            self.model, self.book = None, Book([], book.resolved, marks=book.marks)

    def _start(self) -> Cells | None:
        """Makes the model, once there are enough buckets. Returns their cells."""
        cells = self.history.whole()
        if cells is None or len(buckets := np.unique(cells.bucket)) < FIRST_BUCKETS:
            return None
        scale = scale_of(self.measure, cells.take(cells.bucket <= buckets[FIRST_BUCKETS - 1]))
        first = int(buckets[int(self.measure.is_volume)])  # a volume's first may be a part only
        self.model = Model(self.measure, scale, first)
        return cells

    def _run(self, model: Model, frame: Frame, end: int, records: list[IncidentRecord]) -> int:
        """Returns `end`, or the bucket at which what was learnt became useless."""
        progress, book, buckets = model.progress, self.book, frame.buckets
        progress["cell"] = buckets.searchsorted(progress["bucket"])
        room = Room(
            np.empty((len(frame.lookup.codes), 2), np.int64),
            np.empty(model.arrays.tiers["limit"].sum(), np.int64),
            np.empty(len(frame.subsets) + 1, np.int64),
            np.empty(MOST_CATEGORIES),
            np.empty(max(DAYS)),
        )
        block, day_end = int(model.rules["block"]), None
        dormant = max(int(_DORMANT_DAYS * DAY / model.rules["seconds"]), _DORMANT_BUCKETS)
        self._look_up(model, frame)
        while True:
            bucket, cell, root = (
                int(progress["bucket"]),
                int(progress["cell"]),
                model.arrays.scopes[ROOT],
            )
            busy = int(buckets[cell]) if cell < len(buckets) else end
            if not self.measure.is_volume:  # nothing happens without events
                silent = [each.last_event + int(model.rules["longest"]) for each in book.members]
                bucket = min(busy, end, *silent)
            elif not book.open:
                bucket = min(busy, end) if root["is_idle"] else bucket
                if bucket > (last := int(root["last_visit"]) + dormant) and last < end:
                    return last
            progress["bucket"] = bucket = max(bucket, int(progress["bucket"]))
            if bucket >= end:
                return end
            if day_end is None or bucket >= day_end:
                day, day_end = self.measure.settings.calendar.day_of(bucket)
            stop = bucket + 1 if book.open else min(day_end, end)
            if len(model.arrays.scopes) > 1 or book.normals.changes:
                if bucket // block > progress["upkept"] // block:
                    book.normals.reconsider(model, book.members, bucket - 1)
                    self._keep_up(model, frame, bucket)
                stop = min(stop, (bucket // block + 1) * block)
            outcome = scan(model.arrays, frame.cells, frame.lookup, room, day, stop)
            if outcome == NEWCOMERS:
                self._admit(model, frame, room)
            elif outcome == ALARM or book.open:
                judged = int(progress["bucket"]) - 1 if outcome == ALARM else bucket
                named = [each.row for each in book.members]
                records += update(book, Recent(model, self.history, judged), outcome == ALARM)
                if named != [each.row for each in book.members]:
                    self._look_up(model, frame)

    def _admit(self, model: Model, frame: Frame, room: Room) -> None:
        progress, bucket = model.progress, int(model.progress["bucket"])
        if len(model.arrays.scopes) == 1:
            progress["upkept"] = bucket
        cells = frame.cells[progress["cell"] : frame.buckets.searchsorted(bucket + 1)]
        rows = model.watchlist.admit(frame, cells, room.nominees[: progress["nominees"]])
        model.fit(rows, rows)

    def _keep_up(self, model: Model, frame: Frame, bucket: int) -> None:
        since, model.progress["upkept"] = int(model.progress["upkept"]), bucket
        model.fit([], keep_up(model.watchlist, model.rules, model.arrays.effects, since, bucket))
        self._look_up(model, frame)

    def _look_up(self, model: Model, frame: Frame) -> None:
        model.watchlist.look_up(frame)
        codes = frame.lookup.codes
        codes["cover"] = np.r_[model.arrays.scopes["depth"] > 0, False][codes["row"]]

    def saved(self) -> list[Any]:
        """As values for MessagePack."""
        history = self.history.whole()
        packed = None if history is None else history.packed()
        return [self.model and self.model.saved(), self.book, packed]

    def restore(self, saved: list[Any]) -> None:
        """Undoes `saved`."""
        model, book, history = saved
        self.model = model and Model.restored(self.measure, model)
        self.book, self.history = msgspec.convert(book, Book), History()
        if history:
            self.history.add(Cells.unpacked(history))
