"""On a backlog, fetches the next records while the last ones are tracked."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping

from aiokafka import TopicPartition

from shiftwatch_agents.kafka.fetching import Fetched

Positions = Mapping[TopicPartition, int]
Fetch = Callable[[Positions, float], Awaitable[list[Fetched]]]

_KEPT_SECONDS = 2.0  # an answer also says where its partition ends, and that gets old


class ReadAhead:
    """Wraps one broker's fetches. An answer that does not start where asked is never given."""

    def __init__(self, fetch: Fetch) -> None:
        self._fetch = fetch
        self._pending: asyncio.Future[list[Fetched]] | None = None
        self._held: dict[TopicPartition, Fetched] = {}

    async def fetch(self, positions: Positions, wait: float) -> list[Fetched]:
        """Answers for some of `positions`. The others are part of the next fetch."""
        if pending := self._pending:
            self._pending = None
            self._held |= {each.partition: each for each in await pending}
        self._held = {
            partition: each
            for partition, each in self._held.items()
            if positions.get(partition, each.start) == each.start
            and time.time() - each.answered_at < _KEPT_SECONDS
        }
        answers = [self._held.pop(partition) for partition in positions if partition in self._held]
        answers = answers or await self._fetch(positions, wait)
        stops = {each.partition: each.records.stop for each in answers if each.records is not None}
        if any(each.start < stops.get(each.partition, 0) < each.end for each in answers):
            self._pending = asyncio.ensure_future(self._fetch({**positions, **stops}, 0))
        return answers

    def close(self) -> None:
        """Gives up the fetch that is under way."""
        if self._pending and not self._pending.cancel() and not self._pending.cancelled():
            self._pending.exception()  # whoever next wants those records will meet it
