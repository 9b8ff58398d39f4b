"""Work that goes on beside the event loop."""

import asyncio
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from shiftwatch_agents.worker.right_of_way import RightOfWay

_SHORTEST_SLICE, _LONGEST_SLICE, _LONG_STEP, _LONG_TURN = 0.004, 0.05, 0.02, 0.08  # seconds
_T = TypeVar("_T")


class SideThread:
    """Runs jobs in turns, a slice of their steps at a time.

    Slices are short, since a commit takes many turns of the loop. But once the loop itself takes
    long turns, as on a backlog, they grow with those, or it would starve the jobs.
    The loop waits for a slice, since two threads that both run Python only slow each other down.
    Once a step proves long, it goes on: such a step is mostly compiled code.
    """

    def __init__(self, right_of_way: RightOfWay) -> None:
        self._right_of_way = right_of_way
        self._pool, self._turn = ThreadPoolExecutor(1), asyncio.Lock()
        self._loop_seconds = 0.0  # its processor time at the last slice

    async def run(
        self,
        steps: Iterator[list[_T]],
        on_progress: Callable[[], None] = lambda: None,
        are_long: bool = False,
    ) -> list[_T]:
        """Returns all that the steps give."""
        results: list[_T] = []

        def run_slice(seconds: float) -> bool:
            deadline = time.monotonic() + seconds
            for each in steps:
                results.extend(each)
                if time.monotonic() > deadline:
                    return True
            return False

        has_more = True
        while has_more:
            async with self._turn:
                await self._right_of_way.give()
                before, self._loop_seconds = self._loop_seconds, time.thread_time()
                turn = self._loop_seconds - before
                seconds = min(turn, _LONGEST_SLICE) if turn > _LONG_TURN else _SHORTEST_SLICE
                running = self._pool.submit(run_slice, seconds)
                is_done = not are_long and wait([running], seconds + _LONG_STEP).done
                await (asyncio.sleep(0) if is_done else asyncio.wrap_future(running))
                has_more = running.result()
            on_progress()
        return results
