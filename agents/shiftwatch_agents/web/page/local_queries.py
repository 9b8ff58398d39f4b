"""The questions that one worker can answer from the partitions it holds."""

import asyncio
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Protocol

import msgspec
import numpy as np

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.counts import Misdated
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
)
from shiftwatch_agents.engine.problems.records import ProblemDetail, ProblemRecord, ProblemView
from shiftwatch_agents.engine.tracking.key_index import NO_ROW
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.web.charts import urgency
from shiftwatch_agents.web.history import Recorder, key_spellings
from shiftwatch_agents.web.page.search import first_matches
from shiftwatch_agents.web.verdict import Doubt

MOST_PER_PAGE = 500
_SHORT_ID = 8  # characters, as in messages


class Worker(Protocol):
    @property
    def config(self) -> Config: ...

    @property
    def is_ready(self) -> bool: ...

    @property
    def lag(self) -> int:
        """Records of its partitions that it has yet to read."""

    def trackers(self, monitor_name: str, /) -> Sequence[Trackers]:
        """One for each partition that it holds."""

    def incidents(self) -> Mapping[str, Snapshot]:
        """The monitors whose incidents it judges."""

    def problems(self) -> ProblemView | None:
        """The app's, if it is the one that joins them."""

    def doubts(self) -> list[Doubt]:
        """Why it cannot vouch for its part of the app."""

    def peers(self) -> Sequence[str]:
        """The base URLs of the app's other workers."""


class Counts(msgspec.Struct, tag="counts"):
    """How many keys and events each monitor has, and all that the verdict needs."""


class Search(msgspec.Struct, tag="search"):
    """A page of keys. Those that equal one of `parts` come first, and the others in byte order."""

    monitor: str
    parts: list[bytes]  # a key must contain one
    warming_up: bool
    after: bytes | None
    limit: Annotated[int, msgspec.Meta(ge=1, le=MOST_PER_PAGE + 1)]

    def place(self, key: bytes) -> tuple[bool, bytes]:
        return key not in self.parts, key


class Lookup(msgspec.Struct, tag="lookup"):
    """One key's estimate and history."""

    monitor: str
    key: str


class Incidents(msgspec.Struct, tag="incidents"):
    """How the monitors stand, and the first `limit` of their incidents that match, by urgency."""

    limit: Annotated[int, msgspec.Meta(ge=1)]
    monitor: str | None = None
    id: str | None = None
    is_open: bool | None = None
    among: set[str] | None = None  # whole ids

    def matches(self, detail: IncidentDetail) -> bool:
        is_among = self.among is None or detail.incident.id in self.among
        return is_among and _matches(detail.incident, self.id, self.is_open)


class Problems(msgspec.Struct, tag="problems"):
    """The first `limit` problems that match, by urgency."""

    limit: Annotated[int, msgspec.Meta(ge=1)]
    id: str | None = None
    is_open: bool | None = None


class Marks(msgspec.Struct, tag="marks"):
    """Those in force."""


Question = Counts | Search | Lookup | Incidents | Problems | Marks


class Joined(msgspec.Struct):
    """The answer of the worker that has the problems."""

    open: int
    critical: int
    latest: str  # the time of its last record
    found: list[ProblemDetail] = []


class Answer(msgspec.Struct):
    is_ready: bool
    lag: int = 0
    counts: dict[str, dict[str, int]] = {}
    found: list[tuple[bytes, dict[str, Any]]] = []  # each key's bytes, and its estimate
    statuses: list[IncidentStatus] = []
    incidents: list[IncidentDetail] = []
    doubts: list[Doubt] = []
    misdated: dict[str, Misdated] = {}  # by monitor
    problems: Joined | None = None
    problem_of: dict[str, str] = {}  # by the incident's id; its judge does not know
    marks: list[MarkRecord] = []
    mark_count: int = 0


class LocalQueries:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    async def answer(self, question: Question) -> Answer:
        if isinstance(question, Counts):
            return self._counts()
        if isinstance(question, Incidents):
            return self._incidents(question)
        if isinstance(question, Problems):
            return Answer(self._worker.is_ready, problems=self._problems(question))
        if isinstance(question, Marks):
            return self._marks()
        if isinstance(question, Search):
            found = await self._search(question)
        else:
            found = list(self._look_up(question))
        return Answer(self._worker.is_ready, found=found)

    def _counts(self) -> Answer:
        worker, views = self._worker, self._worker.incidents()
        return Answer(
            worker.is_ready,
            worker.lag,
            {each.name: self._count(each.name) for each in worker.config.monitors},
            statuses=[view.status() for view in views.values()],
            doubts=worker.doubts(),
            misdated={name: view.misdated for name, view in views.items() if view.misdated},
            problems=self._problems(Problems(0)),
            mark_count=sum(len(view.marks) for view in views.values()),
        )

    def _problems(self, asked: Problems) -> Joined | None:
        if not (view := self._worker.problems()):
            return None
        opened, held = view.open(), view.details()
        found = [each for each in held if _matches(each.problem, asked.id, asked.is_open)]
        found.sort(key=lambda detail: urgency(detail.problem))
        critical = sum(each.severity == "critical" for each in opened)
        latest = max((each.problem.at for each in held), default="")
        return Joined(len(opened), critical, latest, found[: asked.limit])

    def _incidents(self, asked: Incidents) -> Answer:
        held = self._worker.incidents()
        views = [view for name, view in held.items() if asked.monitor in (None, name)]
        found = [detail for view in views for detail in view.details() if asked.matches(detail)]
        found.sort(key=lambda detail: urgency(detail.incident))
        return Answer(
            self._worker.is_ready,
            statuses=[view.status() for view in views],
            incidents=found[: asked.limit],
            problem_of=self._problem_of(),
        )

    def _marks(self) -> Answer:
        views = self._worker.incidents().values()
        return Answer(
            self._worker.is_ready,
            statuses=[view.status() for view in views],
            marks=[each for view in views for each in view.marks],
            problem_of=self._problem_of(),
        )

    def _problem_of(self) -> dict[str, str]:
        held = view.details() if (view := self._worker.problems()) else []
        return {id_: each.problem.id for each in held for id_ in each.problem.incidents}

    def _count(self, monitor: str) -> dict[str, int]:
        held = self._worker.trackers(monitor)
        return {
            "keys": sum(len(trackers.index) for trackers in held),
            "warming_up": sum(len(_warming_rows(trackers)) for trackers in held),
            "events": sum(int(trackers.store.events.sum()) for trackers in held),
        }

    async def _search(self, search: Search) -> list[tuple[bytes, dict[str, Any]]]:
        after = None if search.after in search.parts else search.after
        keys, most = set(search.parts), search.limit + len(search.parts)
        for trackers in self._worker.trackers(search.monitor):
            rows = _warming_rows(trackers) if search.warming_up else trackers.index.all_rows()
            # The engine goes on meanwhile: it only adds to the bytes that this column points into.
            column = trackers.index.keys(rows)
            for part in search.parts:
                keys.update(await asyncio.to_thread(first_matches, column, part, after, most))
        if search.after is not None:
            keys = {key for key in keys if search.place(key) > search.place(search.after)}
        wanted = sorted(keys, key=search.place)[:most]
        return [
            (key, msgspec.structs.asdict(estimate))
            for trackers, rows in self._holders(search.monitor, wanted)
            for key, estimate in zip(
                trackers.index.keys(rows).to_bytes(), trackers.estimates(rows), strict=True
            )
            if estimate.warming_up or not search.warming_up
        ]

    def _look_up(self, lookup: Lookup) -> Iterator[tuple[bytes, dict[str, Any]]]:
        spellings = key_spellings(lookup.key)
        for trackers, rows in self._holders(lookup.monitor, spellings):
            row, series = int(rows[0]), None
            if isinstance(trackers.observer, Recorder):
                trackers.observer.watch(trackers, row)
                series = trackers.observer.series(trackers, row)
            estimate = msgspec.structs.asdict(trackers.estimates(rows)[0])
            yield spellings[-1], estimate | {"history": series}

    def _holders(self, monitor: str, keys: list[bytes]) -> Iterator[tuple[Trackers, np.ndarray]]:
        column = StringColumn.of(keys)
        for trackers in self._worker.trackers(monitor):
            rows = trackers.index.rows(column)
            if len(rows := rows[rows != NO_ROW]):
                yield trackers, rows


def _matches(record: IncidentRecord | ProblemRecord, id_: str | None, is_open: bool | None) -> bool:
    is_named = id_ is None or record.id[: max(len(id_), _SHORT_ID)] == id_
    return is_named and is_open != (record.state == "resolved")


def _warming_rows(trackers: Trackers) -> np.ndarray:
    events = trackers.store.events
    return np.flatnonzero((events > 0) & (events < trackers.monitor.method.warm_up()))
