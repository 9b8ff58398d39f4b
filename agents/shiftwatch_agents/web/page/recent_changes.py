"""The latest records of the changes topic. They are fetched when someone asks, never otherwise."""

import asyncio
import sys
import time
from collections import deque
from contextlib import AsyncExitStack
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from aiokafka import errors

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sizes import size_of
from shiftwatch_agents.kafka.cluster import explain_forbidden
from shiftwatch_agents.kafka.topic_reader import TopicReader, open_topic
from shiftwatch_agents.web.page.guard import Refusal

MOST_CHANGES = 10_000
_MOST_OFFSETS = 2 * MOST_CHANGES  # each transaction's marker takes an offset too
_MOST_BYTES = 12 * 2**20
_FRESH_SECONDS, _PATIENCE_SECONDS = 0.5, 10


class Entry(NamedTuple):
    recency: int  # sorts by the time of detection, and then by offset
    monitor: str
    key: str
    size: float
    json: bytes


class RecentChanges:
    def __init__(self, config: Config) -> None:
        self._kafka, self._topic = config.kafka, config.changes_topic
        self._connection = AsyncExitStack()
        self._reader: TopicReader[ChangeRecord] | None = None
        self._entries = deque[Entry]()
        self._position = self._bytes = 0
        self._reading: asyncio.Task[str | None] | None = None
        self._read_at = 0.0
        self.has_older = False  # whether there were changes before those that it holds

    async def entries(self) -> deque[Entry]:
        """Oldest first. Requests that come together share one reading."""
        is_stale = time.monotonic() - self._read_at > _FRESH_SECONDS
        if not self._reading or (self._reading.done() and is_stale):
            self._reading = asyncio.create_task(self._read())
        if failure := await asyncio.shield(self._reading):
            raise Refusal(503, failure)
        return self._entries

    async def close(self) -> None:
        if self._reading:
            self._reading.cancel()
        await self._disconnect()

    async def _read(self) -> str | None:
        """What went wrong, if anything."""
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await self._catch_up(await self._connect())
        except (TimeoutError, errors.KafkaError, ShiftwatchError) as error:
            await self._disconnect()
            cause = error if isinstance(error, ShiftwatchError) else explain_forbidden(error)
            return f"Cannot read {self._topic}: {cause or 'Kafka does not answer.'}"
        finally:
            self._read_at = time.monotonic()
        return None

    async def _connect(self) -> TopicReader[ChangeRecord]:
        if not self._reader:
            self._reader = await self._connection.enter_async_context(
                open_topic(self._kafka, self._topic, ChangeRecord, client_id="shiftwatch-page")
            )
            self._reader.pause()
        return self._reader

    async def _disconnect(self) -> None:
        self._reader = None
        await self._connection.aclose()

    async def _catch_up(self, reader: TopicReader[ChangeRecord]) -> None:
        await reader.mark_end()
        (end,) = reader.ends
        if self._position == end:
            return
        (first,) = await reader.firsts()
        start = max(first, end - _MOST_OFFSETS)
        if not start <= self._position <= end:
            self._entries.clear()
            self._position, self._bytes, self.has_older = start, 0, start > 0
        reader.seek([self._position])
        with reader.resumed():
            while self._position < min(end, *reader.ends):
                for _, offset, change, json in await reader.read_entries(0.05):
                    self._keep(offset, change, json)
                (self._position,) = await reader.positions()

    def _keep(self, offset: int, change: ChangeRecord, json: bytes) -> None:
        size = size_of(change.before, change.after) if change.type == "change" else 0.0
        # After a backlog, the topic has one partition's changes after the other's.
        recency = _microseconds(change.detected_at or "") << 64 | offset
        self._entries.append(Entry(recency, sys.intern(change.monitor), change.key, size, json))
        self._bytes += len(json)
        while len(self._entries) > MOST_CHANGES or self._bytes > _MOST_BYTES:
            self._bytes -= len(self._entries.popleft().json)
            self.has_older = True


def _microseconds(time: str) -> int:
    """Since the year 1. A time that no worker wrote counts as the earliest."""
    try:
        since = datetime.fromisoformat(time) - datetime.min.replace(tzinfo=UTC)
    except (ValueError, TypeError):
        return 0
    return since // timedelta(microseconds=1)
