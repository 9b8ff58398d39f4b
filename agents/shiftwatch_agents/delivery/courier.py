"""At-least-once delivery: gather changes, post them, and only then save the position."""

import logging
import time
from collections.abc import Callable, Iterable

from shiftwatch_agents.delivery.digest import Digest
from shiftwatch_agents.delivery.feed import Feed
from shiftwatch_agents.delivery.webhook import Webhook
from shiftwatch_agents.engine.outputs import ChangeRecord

log = logging.getLogger(__name__)

_MOST_WHOLE = 1000  # changes in a message that holds each of them
_LONGEST_GATHERING = 15  # in quiet spans
_POLL_SECONDS = 0.1
_IDLE_SECONDS = 60  # Kafka forgets a position that is not saved again now and then


async def deliver(
    feed: Feed,
    webhook: Webhook,
    quiet: float,
    stops_at_end: bool,
    show: Callable[[Iterable[ChangeRecord]], None],
) -> None:
    """A message goes out once no change has come for `quiet` seconds."""
    while not (stops_at_end and await feed.reached_end()):
        digest = await _gather(feed, webhook.form.most_kept, quiet, stops_at_end, show)
        if digest:
            await webhook.deliver(digest)
            log.info("Posted %s.", f"{len(digest):,} changes" if len(digest) > 1 else "1 change")
        await feed.save_position()


async def _gather(
    feed: Feed,
    most_kept: int | None,
    quiet: float,
    stops_at_end: bool,
    show: Callable[[Iterable[ChangeRecord]], None],
) -> Digest:
    digest = Digest(most_kept)
    due = latest = time.monotonic() + _IDLE_SECONDS
    while room := _MOST_WHOLE - (0 if most_kept else len(digest)):
        changes = await feed.read(_POLL_SECONDS, room)
        now = time.monotonic()
        if changes:
            if not digest:
                latest = now + _LONGEST_GATHERING * quiet
            due = min(now + quiet, latest)
            digest.add(changes)
            show(changes)
        if now >= due or (stops_at_end and await feed.reached_end()):
            break
    return digest
