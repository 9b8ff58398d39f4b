"""Lets a post end before `tail` does. One that was cut off would be made again after a restart."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")

_GRACE_SECONDS = 5  # supervisors commonly kill after ten


async def finishing(work: Coroutine[Any, Any, T]) -> T:
    """If this is cancelled, `work` gets a few more seconds."""
    task = asyncio.create_task(work)
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        await asyncio.gather(asyncio.wait_for(task, _GRACE_SECONDS), return_exceptions=True)
        raise
