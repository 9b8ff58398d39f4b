"""At-least-once delivery of changes: gather them, post them, and only then save the position."""

import logging
import time
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.topic_reader import Offsets, TopicReader
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.firing_changes import FiringChanges, Posted
from shiftwatch_agents.notify.forms import Form
from shiftwatch_agents.notify.resending import with_resending
from shiftwatch_agents.notify.stopping import finishing
from shiftwatch_agents.notify.webhook import TooLarge, Webhook

log = logging.getLogger(__name__)

_MOST_WHOLE = 1000  # changes in a message that holds each of them
_LONGEST_GATHERING = 15  # in quiet spans
_POLL_SECONDS = 0.1
_IDLE_SECONDS = 60  # Kafka forgets a position that is not saved again now and then


class ChangeSender:
    """A message goes out once no change has come for `quiet` seconds."""

    def __init__(
        self,
        app: str,
        reader: TopicReader[ChangeRecord],
        webhook: Webhook,
        form: Form,
        quiet: float,
        show: Callable[[Iterable[ChangeRecord]], None],
    ) -> None:
        self._app, self._reader, self._webhook, self._form = app, reader, webhook, form
        self._quiet, self._show = quiet, show
        self._firing = FiringChanges(app, form)

    async def start(self, from_start: bool) -> bool:
        """Goes to where it must begin. True if that is a saved position."""
        reader = self._reader
        if saved := await reader.saved():
            await self._firing.restore(saved.metadata, reader)
            reader.seek(saved.offsets)
            return True
        if from_start:
            await reader.rewind(None)
        await reader.save(await reader.positions())
        return False

    async def run(self, stops_at_end: bool) -> None:
        await with_resending(self._follow(stops_at_end), self._webhook, self._firing.alerts)

    async def _follow(self, stops_at_end: bool) -> None:
        reader = self._reader
        while not (stops_at_end and await reader.reached_end()):
            starts = await reader.positions()
            digest = await self._gather(stops_at_end)
            await finishing(self._post(digest, starts, await reader.positions()))

    async def _post(self, digest: Digest, starts: Offsets, stops: Offsets) -> None:
        if count := len(digest):
            await post_digest(self._app, self._webhook, self._form, digest)
            self._firing.add(Posted(int(time.time()), starts, stops), digest)
            log.info("Posted %s.", counted(count, "change"))
        await self._reader.save(stops, self._firing.metadata())

    async def _gather(self, stops_at_end: bool) -> Digest:
        most_kept = self._form.most_kept
        digest = Digest(most_kept)
        due = latest = time.monotonic() + _IDLE_SECONDS
        while room := _MOST_WHOLE - (0 if most_kept else len(digest)):
            changes = await self._reader.read(_POLL_SECONDS, room)
            now = time.monotonic()
            if changes:
                if not digest:
                    latest = now + _LONGEST_GATHERING * self._quiet
                due = min(now + self._quiet, latest)
                digest.add(changes)
                self._show(changes)
            if now >= due or (stops_at_end and await self._reader.reached_end()):
                break
        return digest


async def post_digest(app: str, webhook: Webhook, form: Form, digest: Digest) -> None:
    """Returns once it is accepted, if need be in parts."""
    try:
        await webhook.deliver(lambda: form.body(app, digest, datetime.now(UTC)))
    except TooLarge:
        if form.most_kept is not None or not (half := len(digest) // 2):
            raise
        for changes in (digest.changes[:half], digest.changes[half:]):
            await post_digest(app, webhook, form, Digest(changes=changes))
