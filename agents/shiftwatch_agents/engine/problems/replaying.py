"""Problems from streams that are read to their end, such as files."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.columns.times import time_of
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.problems.book import ProblemBook
from shiftwatch_agents.engine.problems.facts import CallGraph, Fact, Facts
from shiftwatch_agents.engine.problems.labels import Labels
from shiftwatch_agents.engine.problems.reading import FactReader
from shiftwatch_agents.engine.problems.records import Record
from shiftwatch_agents.engine.problems.settings import ProblemSettings


class FactReplay:
    """Collects the calls and the deploys that `readers` find."""

    def __init__(self, readers: Sequence[Monitor]) -> None:
        self.facts: list[Fact] = []
        self._readers = [FactReader(each) for each in readers]

    def process(self, batch: Batch) -> list[Rejection]:
        """In any order."""
        rejections = []
        for reader in self._readers:
            self.facts += reader.read(found := extract(reader.monitor, batch))
            rejections += found.rejections
        return rejections


def join(
    settings: ProblemSettings,
    labels: Labels,
    incidents: Sequence[IncidentRecord],
    facts: Iterable[Fact],
) -> tuple[list[Record], ProblemBook]:
    """All records of incidents and of problems. The facts go in time order, as they came."""
    book, records = ProblemBook(settings, labels), list[Record]()
    coming = sorted(facts, key=lambda fact: fact.time)[::-1]
    for time, group in groupby(sorted(incidents, key=_time), key=_time):
        while coming and coming[-1].time < time:
            book.learn(coming.pop())
        records += book.take(group)
    for fact in coming[::-1]:
        book.learn(fact)
    return records, book


def graph_at(settings: ProblemSettings, facts: Iterable[Fact], time: int) -> CallGraph:
    """The calls that were given, and those that were learnt by then."""
    known = Facts()
    for fact in sorted(facts, key=lambda fact: fact.time):
        known.add(fact)
    return CallGraph(settings.calls, known.calls_before(time))


def _time(record: IncidentRecord) -> int:
    return time_of(record.at)
