"""At-least-once delivery of incidents, or of problems.

The ledger is saved twice around each post. Before it: if `tail` dies now, the next one knows that
the webhook may have an alert to resolve. After it: the next one does not repeat it.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from time import monotonic, time

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.problems.records import Record
from shiftwatch_agents.kafka.topic_reader import TopicReader
from shiftwatch_agents.notify.backlog import backlog_read
from shiftwatch_agents.notify.incident_forms import IncidentForm
from shiftwatch_agents.notify.ledger import Ledger, Notice
from shiftwatch_agents.notify.records import monitors_of, noun_of
from shiftwatch_agents.notify.resending import with_resending
from shiftwatch_agents.notify.stopping import finishing
from shiftwatch_agents.notify.webhook import TooLarge, Webhook

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_IDLE_SECONDS = 60  # Kafka forgets a position that is not saved again now and then
_LAST_WAIT_SECONDS = 45  # with --exit, for the workers' backlog


class IncidentSender:
    """A message goes out `quiet` seconds after the first record in it became due.

    The reader has the topic's first partition, to which the workers write, and passes every record.
    """

    def __init__(
        self,
        config: Config,
        reader: TopicReader[Record],
        webhook: Webhook,
        form: IncidentForm,
        quiet: float,
        show: Callable[[Iterable[Record]], None],
        is_wanted: Callable[[Record], bool],
    ) -> None:
        self._config, self._reader, self._webhook, self._form = config, reader, webhook, form
        self._quiet, self._show = quiet, show
        self._ledger = Ledger(config.is_muted, is_wanted)
        self._most_notices = form.most_notices
        self._accepted: list[object] = []  # the first requests of a post that has yet to succeed
        self._saved: tuple[list[int], str] | None = None
        self._saved_at = 0.0
        self._post_at: float | None = None
        self._doubted: list[Record] = []
        self._backlog: asyncio.Task[None] | None = None
        self._muted: set[str] = set()

    async def start(self, from_start: bool) -> bool:
        """Reads the whole topic, to learn what is open. True if it has a saved position."""
        reader, ledger = self._reader, self._ledger
        saved, firsts = await reader.saved(), await reader.firsts()
        (position,) = saved.offsets if saved else firsts if from_start else reader.ends
        ledger.restore(position, saved.metadata if saved else "")
        async for entries in reader.between(firsts, [position]):
            ledger.recall(((entry.offset, entry.record) for entry in entries), time())
        reader.seek([position])
        await self._read_to_end()
        ledger.end_all_but(self._config.incident_monitors, time())
        await self._save()
        return saved is not None

    async def run(self, stops_at_end: bool) -> None:
        def repeated() -> object:
            return self._form.repeated(self._ledger.sent(time()), time())

        try:
            await with_resending(self._follow(stops_at_end), self._webhook, repeated)
        finally:
            if self._backlog:
                self._backlog.cancel()
                await asyncio.wait([self._backlog])

    async def _follow(self, stops_at_end: bool) -> None:
        deadline = monotonic() + _LAST_WAIT_SECONDS
        while True:
            await self._settle_doubts()
            self._report_mutes()
            if not self._ledger.due(time()):
                (self._ledger.position,), self._post_at = await self._reader.positions(), None
                await self._save()
                if stops_at_end and (not self._backlog or monotonic() > deadline):
                    return
            elif self._post_at is None:
                self._post_at = monotonic() + self._quiet
            if self._post_at is not None and monotonic() >= self._post_at:
                await self._read_to_end()  # what is due may have ended since
                self._post_at = monotonic() + await self._post_all()
            else:
                await self._read()

    async def _post_all(self) -> float:
        """0 if all that is due was accepted, or else the seconds to wait."""
        notices = self._ledger.due(time())
        while part := notices[: self._most_notices]:
            try:
                if wait := await finishing(self._post(part)):
                    return wait
            except TooLarge:
                if len(part) == 1:
                    raise
                self._most_notices = len(part) // 2
            else:
                del notices[: len(part)]
        return 0

    async def _post(self, notices: list[Notice]) -> float:
        self._ledger.mark_posting(notices)
        await self._save()
        news = list(filter(self._form.is_news, notices))
        for body in self._form.bodies(news, time()) if news else ():
            if body not in self._accepted and (wait := await self._attempt(body)):
                return wait
        self._accepted.clear()
        self._ledger.mark_sent(notices, time())
        await self._save()
        for record in (notice.record for notice in news):
            log.info("Posted %s %r, %s.", noun_of(record), record.id, record.state)
        return 0

    async def _attempt(self, body: object) -> float:
        if not (wait := await self._webhook.attempt(lambda: body)):
            self._accepted.append(body)
        return wait

    async def _settle_doubts(self) -> None:
        if self._backlog and self._backlog.done():
            self._backlog.result()
            self._backlog = None
            await self._read_to_end()
            self._ledger.confirm(self._doubted)
        if not self._backlog and (doubted := self._ledger.unconfirmed(time())):
            noun, self._doubted = noun_of(doubted[0]), doubted
            log.info("An old %s waits until the workers have read their backlog.", noun)
            monitors = {name for record in doubted for name in monitors_of(record)}
            self._backlog = asyncio.create_task(backlog_read(self._config, monitors))

    def _report_mutes(self) -> None:
        muted = {record.id: noun_of(record).title() for record in self._ledger.muted(time())}
        for name in sorted(muted.keys() - self._muted):
            log.info("%s %r is muted. It is posted if it outlasts the mute.", muted[name], name)
        self._muted = set(muted)

    async def _read(self) -> None:
        entries = await self._reader.read_entries(_POLL_SECONDS)
        self._ledger.add((entry.offset, entry.record) for entry in entries)
        self._show(entry.record for entry in entries)

    async def _read_to_end(self) -> None:
        await self._reader.mark_end()
        while not await self._reader.reached_end():
            await self._read()

    async def _save(self) -> None:
        state = ([self._ledger.position], self._ledger.metadata())
        if state != self._saved or monotonic() > self._saved_at + _IDLE_SECONDS:
            await self._reader.save(*state)
            self._saved, self._saved_at = state, monotonic()
