"""Ends a worker's tasks, each with a last checkpoint if that can be made in time."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping

from shiftwatch_agents.worker.task import Task

log = logging.getLogger(__name__)

_EARLY_CHECKPOINT_SECONDS, _LAST_CHECKPOINT_SECONDS, _STUCK_SECONDS = 8, 25, 8

Runs = Mapping[Task, asyncio.Task[None]]  # a task leaves it when it ends


async def stop_tasks(runs: Runs, has_heirs: bool) -> None:
    """With heirs, most rows are saved while tracking goes on, so they have little to wait for."""
    started = time.monotonic()
    for task, run in runs.items():
        if not task.is_ready:
            run.cancel()
    if has_heirs:
        counts = {task: task.checkpoints for task in runs if task.save_soon()}
        deadline = started + _EARLY_CHECKPOINT_SECONDS
        await _wait(runs, lambda task: counts.get(task) == task.checkpoints, deadline)
    for task in runs:
        task.stop()
    if not await _wait(runs, lambda _: True, started + _LAST_CHECKPOINT_SECONDS):
        log.warning("No last checkpoint was made. The next worker reads a little again.")


async def _wait(runs: Runs, is_busy: Callable[[Task], bool], deadline: float) -> bool:
    while busy := list(filter(is_busy, runs)):
        if all(task.seconds_still > _STUCK_SECONDS for task in busy) or time.monotonic() > deadline:
            return False
        await asyncio.sleep(0.01)
    return True
