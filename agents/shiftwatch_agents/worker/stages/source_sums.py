"""A source's sums, which are made beside the event loop so that changes need not wait for them.

So a commit may hold the outputs of records whose sums are still to come. Its cursor says from which
offset on, and the next owner reads those records once more.
"""

import asyncio
import time
from collections.abc import Callable, Mapping

from shiftwatch_agents.engine.bucketing.sender import Addressed, Pauses, SumsSender
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.topology import Input

REPORT_RECORDS = 200_000
# Records whose batches are still held, and their events in all monitors.
_WORTH_ADDING_UP, _MOST_WAITING = (5000, 250_000), (50_000, 500_000)
_SHORTEST_PAUSE, _BACKLOG_PAUSE = 0.25, 0.6  # seconds; on a backlog, fewer commits count for more


def pauses_of(context: Context) -> Pauses:
    """Between two reports of one of the app's senders."""
    counts = context.partition_counts
    topics = [each.config.topic for each in context.config.monitors if each.incidents]
    return Pauses.of([counts[topic] for topic in topics], sum(counts[t] for t in set(topics)))


class SourceSums:
    """Adds up the batches that wait once they are many, and reports all when it is asked to."""

    def __init__(
        self, read: Input, number: int, wait: int, context: Context, wake: Callable[[], None]
    ) -> None:
        crowds = {monitor.name: context.crowds[monitor.name] for monitor in read.summed}
        self.sender = SumsSender(number, read.summed, wait, crowds)
        self._read, self._context, self._wake = read, context, wake
        self._pauses, self._judges = pauses_of(context), context.partition_counts[read.sums]
        self._worth_adding_up, self._most_waiting = (
            min(records, events // len(read.summed))
            for records, events in (_WORTH_ADDING_UP, _MOST_WAITING)
        )
        self._job: asyncio.Task[None] | None = None
        self._asked: int | None = None  # the moment `checked` of a report that is yet to begin
        self._is_reporting = False
        self._ready: Addressed = []
        self._waiting = self._in_hand = self._unreported = 0  # records
        self._reported_at = 0.0
        # The offset of the first record that is in no report, and of the first in the job's.
        self._unreported_from: int | None = None
        self._reporting_from: int | None = None

    def add(self, found: Mapping[str, Extracted], offsets: tuple[int, int], arrived: int) -> None:
        """Takes what the monitors made of some records: `offsets` has the first, and how many."""
        self.sender.add(found, arrived)
        if self._unreported_from is None:
            self._unreported_from = offsets[0]
        self._waiting += offsets[1]
        self._unreported += offsets[1]
        self._go_on()

    @property
    def is_full(self) -> bool:
        """Whether it must catch up before it takes more."""
        return self._waiting + self._in_hand > self._most_waiting

    @property
    def has_report(self) -> bool:
        """Whether `flush` has something to send."""
        return bool(self._ready)

    def is_due(self, checked: int, has_backlog: bool, is_awaited: bool) -> bool:
        """Whether to ask for a report. It `is_awaited` if a bucket waits for this partition."""
        if self._asked is not None or self._is_reporting or self._ready:
            return False
        if not (self._unreported or is_awaited):
            return self.sender.owes_progress(checked, self._pauses.quiet)
        shortest = (_BACKLOG_PAUSE if has_backlog else _SHORTEST_PAUSE) if self._unreported else 0
        pause = max(shortest, self._pauses.busy / SECOND)
        return self._unreported >= REPORT_RECORDS or time.monotonic() - self._reported_at >= pause

    def report(self, checked: int) -> None:
        """It begins after the present job. All that was there at moment `checked` was added."""
        self._asked = checked
        self._go_on()

    async def report_all(self, checked: int) -> None:
        """Makes the next `flush` leave nothing. No more may be added meanwhile."""
        if self._unreported:
            self.report(checked)
        while self._job:
            await asyncio.shield(self._job)

    def flush(self, outbox: Outbox) -> None:
        """Adds the finished reports."""
        for partition, record in self._ready:
            outbox.put(self._read.sums, partition, (None, wire.encode(record), ()))
        held = (self._reporting_from, self._unreported_from)
        self._ready, outbox.held_from = [], next((at for at in held if at is not None), None)

    def check(self) -> None:
        """Raises what a job has failed with."""
        if self._job and self._job.done():
            self._job.result()

    @property
    def _has_work(self) -> bool:
        return self._asked is not None or self._waiting >= self._worth_adding_up

    def _go_on(self) -> None:
        if not self._job and self._has_work:
            self._job = asyncio.create_task(self._work())
            self._job.add_done_callback(lambda _: self._wake())

    async def _work(self) -> None:
        run, sources = self._context.summing.run, self._context.partition_counts[self._read.topic]
        while self._has_work:
            are_long = self._waiting >= _WORTH_ADDING_UP[0]
            checked, self._asked = self._asked, None
            self._in_hand, self._waiting = self._waiting, 0
            if checked is None:
                await run(self.sender.add_up(), are_long=are_long)
                continue
            self._reporting_from, self._unreported_from = self._unreported_from, None
            self._is_reporting, self._unreported, self._reported_at = True, 0, time.monotonic()
            steps = self.sender.report(sources, checked, self._judges)
            report = await run(steps, are_long=are_long)
            self._ready, self._reporting_from, self._is_reporting = (
                self._ready + report,
                None,
                False,
            )
            self._wake()
        self._job, self._in_hand = None, 0
