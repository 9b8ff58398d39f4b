"""Keeps to the pauses that a broker asks for when a quota is met, and names that quota.

A broker answers at once, and then ignores the connection for the pause. A client that went on over
other connections would earn ever longer pauses, until its requests timed out.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Hashable
from contextlib import asynccontextmanager

log = logging.getLogger(__name__)

_PRODUCE, _FETCH = 0, 1
_QUOTAS = {_PRODUCE: "producer_byte_rate", _FETCH: "consumer_byte_rate"}
_REMEMBERED_SECONDS, _REPEAT_SECONDS = 60, 300


class Quotas:
    """The quotas that one client has met."""

    def __init__(self) -> None:
        self._paused_until: dict[Hashable, float] = {}  # for writes, by broker
        self._turns: dict[Hashable, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._told_at: dict[str, float] = {}

    @property
    def slows_writes(self) -> bool:
        """Whether a broker has lately throttled a write."""
        return any(map(self._is_slow, self._paused_until))

    def note(self, broker: Hashable, api_key: int, pause: float) -> None:
        """Takes the throttle time of an answer, in seconds."""
        now, quota = time.monotonic(), _QUOTAS.get(api_key, "request_percentage")
        if api_key == _PRODUCE:
            self._paused_until[broker] = now + pause
        if now - self._told_at.get(quota, -_REPEAT_SECONDS) >= _REPEAT_SECONDS:
            self._told_at[quota] = now
            log.warning(
                "Broker %s throttles this client for %.1f s: it has met the quota %s. Work goes"
                " on more slowly. To end that, raise the quota with `kafka-configs`.",
                broker, pause, f"{quota}, or request_percentage" if api_key in _QUOTAS else quota,
            )  # fmt: skip

    @asynccontextmanager
    async def writing(self, broker: Hashable) -> AsyncIterator[None]:
        """Under a quota, writes go one at a time, each after the pause that the last has earned."""
        if not self._is_slow(broker):
            yield
            return
        async with self._turns[broker]:
            await asyncio.sleep(self._paused_until[broker] - time.monotonic())
            yield

    def _is_slow(self, broker: Hashable) -> bool:
        until = self._paused_until.get(broker)
        return until is not None and time.monotonic() < until + _REMEMBERED_SECONDS
