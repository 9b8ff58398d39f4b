"""The stage of the findings topic."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.problems import merging
from shiftwatch_agents.engine.problems.book import ProblemBook, given_up
from shiftwatch_agents.engine.problems.merging import Findings, Merge, Patience
from shiftwatch_agents.engine.problems.records import ProblemDetail, ProblemRecord, Record
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.incident_messages import incident_message, problem_message
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.stages.own_records import QueueingStage
from shiftwatch_agents.worker.topology import Input

log = logging.getLogger(__name__)

_RARER = 6  # checkpoints: the state is saved whole, and findings are quick to read again
_LONGEST_SESSIONS = 3  # that a page waits, so that another worker can take a dead one's place


class _Snapshot(msgspec.Struct, frozen=True):
    """A `ProblemView` for those who may not touch the book."""

    held: list[ProblemDetail]

    def open(self) -> list[ProblemRecord]:
        return [each.problem for each in self.held if each.problem.state != "resolved"]

    def details(self) -> list[ProblemDetail]:
        return self.held


class ProblemStage(QueueingStage):
    """Joins all of an app's incidents, and publishes them and their problems in one transaction.

    Only the joining thread touches the book while it runs.
    """

    def __init__(self, read: Input, number: int, context: Context) -> None:
        super().__init__(read, number, context, merging.DECODER)
        config, settings = context.config, context.config.problems
        assert settings
        judged = {each.config.topic for each in settings.monitors.values()}
        self._patience = Patience(
            settings.monitors.keys(),
            {each.config.topic for each in settings.readers} - judged,
            round(config.worker.seconds("merge_wait") * SECOND),
            round(config.worker.seconds("session_timeout") * SECOND) * _LONGEST_SESSIONS,
        )
        self._merge, self._book = Merge(), ProblemBook(settings, config.labels)
        self._published: dict[str, ProblemRecord] = {}  # what the topic says is open, by id
        self._is_reconciled = False
        self._show()

    async def work(self, outbox: Outbox | None) -> None:
        if outbox and not self._is_reconciled:
            self._reconcile(outbox)
        while self._batches:
            found = await self._context.joining.run(self._join(self._batches[0]), self.on_progress)
            self._batches.popleft()
            if outbox:
                self._put(found, outbox)
                for reason, count in self._book.skipped.items():
                    outbox.count(count, "problem_inputs_skipped", reason)
                for warning in self._book.warnings:
                    log.warning("%s", warning)
            self._book.skipped.clear()
            self._book.warnings.clear()

    def seconds_between_checkpoints(self, configured: float) -> float:
        return _RARER * configured

    def cursor(self) -> list[ProblemRecord]:
        return list(self._published.values())

    def rebuild_cursor(self) -> None:
        self._published = {each.id: each for each in self._book.open()}

    async def save(self) -> bytes:
        return msgspec.msgpack.encode((self._merge, self._book.save()))

    async def restore(self, cursor: Any, state: bytes) -> None:
        published = msgspec.convert(cursor or [], list[ProblemRecord])
        self._published = {record.id: record for record in published}
        if state:
            self._merge, saved = msgspec.msgpack.decode(state, type=tuple[Merge, bytes])
            self._book.restore(saved)
            self._show()

    def _join(self, batch: list[Findings]) -> Iterator[list[Record]]:
        has_news = False
        for findings in batch:
            for fact in findings.facts:
                self._book.learn(fact)
            due = self._merge.take(findings, self._patience)
            has_news |= bool(due or findings.facts)
            yield self._book.take(due)
        if has_news:
            self._show()

    def _show(self) -> None:
        if not self.partition.partition:  # any others of the topic stay empty
            self.problems = _Snapshot(self._book.details())

    def _reconcile(self, outbox: Outbox) -> None:
        """Under a changed config, the recovered state may differ from what was published."""
        self._is_reconciled = True
        held = {each.problem.id: each.problem for each in self._book.details()}
        records = [held.get(id_) or given_up(each) for id_, each in self._published.items()]
        records = [each for each in records if each.state == "resolved"]
        untold = [each for each in self._book.open() if each.id not in self._published]
        self._put(records + [replace(each, state="opened") for each in untold], outbox)

    def _put(self, records: Sequence[Record], outbox: Outbox) -> None:
        config = self._context.config
        for record in records:
            if not isinstance(record, ProblemRecord):
                outbox.put(config.incidents_topic, 0, incident_message(config.app, record))
                continue
            outbox.put(config.problems_topic, 0, problem_message(config.app, record))
            before = self._published.pop(record.id, None)
            was_critical = before is not None and before.severity == "critical"
            outbox.count(before is None, "problems")
            outbox.count(record.severity == "critical" and not was_critical, "critical_problems")
            if record.state != "resolved":
                self._published[record.id] = record
