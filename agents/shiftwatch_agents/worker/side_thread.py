"""Work that goes on beside the event loop."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_SLICE_SECONDS = 0.01
_T = TypeVar("_T")


class SideThread:
    """Runs jobs in turns, a slice of their steps at a time.

    The loop hands out each slice. So short steps cannot keep the interpreter's lock from it, and a
    long step, which is mostly compiled code, gets a core of its own.
    """

    def __init__(self) -> None:
        self._pool, self._turn = ThreadPoolExecutor(1), asyncio.Lock()

    async def run(
        self, steps: Iterator[list[_T]], on_progress: Callable[[], None] = lambda: None
    ) -> list[_T]:
        """Returns all that the steps give."""
        results: list[_T] = []

        def run_slice() -> bool:
            deadline = time.monotonic() + _SLICE_SECONDS
            for each in steps:
                results.extend(each)
                if time.monotonic() > deadline:
                    return True
            return False

        has_more = True
        while has_more:
            async with self._turn:
                has_more = await asyncio.get_running_loop().run_in_executor(self._pool, run_slice)
            on_progress()
        return results
