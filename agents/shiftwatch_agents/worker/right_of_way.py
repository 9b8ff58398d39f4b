"""Lets commits of live outputs pass other work."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SHARE, _LONGEST = 0.3, 0.1  # of all time, and seconds at once, for which other work stands still


class RightOfWay:
    """A commit takes dozens of turns of the loop, and each would wait for a piece of other work.

    That work gives way for only a share of the time, so a slow broker cannot starve it.
    """

    def __init__(self) -> None:
        self._commits, self._is_clear = 0, asyncio.Event()
        self._credit, self._counted_at = 0.0, 0.0  # seconds that work may still stand still
        self._waiting = 0

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Around a commit."""
        self._commits += 1
        self._is_clear.clear()
        try:
            yield
        finally:
            self._commits -= 1
            if not self._commits:
                self._is_clear.set()

    async def give(self) -> None:
        """Before a piece of other work."""
        if not self._commits or self._count() < _LONGEST / 10:
            return
        self._waiting += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._credit):
                    await self._is_clear.wait()
        finally:
            self._count()
            self._waiting -= 1

    def _count(self) -> float:
        before, self._counted_at = self._counted_at, time.monotonic()
        gain = (self._counted_at - before) * (_SHARE - bool(self._waiting))
        self._credit = min(self._credit + gain, _LONGEST)
        return self._credit
