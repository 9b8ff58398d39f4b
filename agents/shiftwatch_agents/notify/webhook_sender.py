"""At-least-once delivery: gather changes, post them, and only then save the position."""

import logging
import time
from collections.abc import Callable, Iterable

from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.reader import ChangeReader
from shiftwatch_agents.notify.webhook import Webhook

log = logging.getLogger(__name__)

_MOST_WHOLE = 1000  # changes in a message that holds each of them
_LONGEST_GATHERING = 15  # in quiet spans
_POLL_SECONDS = 0.1
_IDLE_SECONDS = 60  # Kafka forgets a position that is not saved again now and then


async def deliver(
    reader: ChangeReader,
    webhook: Webhook,
    quiet: float,
    stops_at_end: bool,
    show: Callable[[Iterable[ChangeRecord]], None],
) -> None:
    """A message goes out once no change has come for `quiet` seconds."""
    while not (stops_at_end and await reader.reached_end()):
        digest = await _gather(reader, webhook.form.most_kept, quiet, stops_at_end, show)
        if digest:
            await webhook.deliver(digest)
            log.info("Posted %s.", f"{len(digest):,} changes" if len(digest) > 1 else "1 change")
        await reader.save_position()


async def _gather(
    reader: ChangeReader,
    most_kept: int | None,
    quiet: float,
    stops_at_end: bool,
    show: Callable[[Iterable[ChangeRecord]], None],
) -> Digest:
    digest = Digest(most_kept)
    due = latest = time.monotonic() + _IDLE_SECONDS
    while room := _MOST_WHOLE - (0 if most_kept else len(digest)):
        changes = await reader.read(_POLL_SECONDS, room)
        now = time.monotonic()
        if changes:
            if not digest:
                latest = now + _LONGEST_GATHERING * quiet
            due = min(now + quiet, latest)
            digest.add(changes)
            show(changes)
        if now >= due or (stops_at_end and await reader.reached_end()):
            break
    return digest
