"""Alertmanager keeps no alerts across a restart, and expects its clients to send them again."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any

from shiftwatch_agents.notify.webhook import Webhook

_RESEND_SECONDS = 10


async def with_resending(
    work: Coroutine[Any, Any, None], webhook: Webhook, alerts: Callable[[], object]
) -> None:
    """Posts `alerts()` at once, and again until `work` ends; also while that waits for Kafka."""

    async def resend(wait: float) -> None:
        while True:
            await asyncio.sleep(wait or _RESEND_SECONDS)
            wait = await webhook.attempt(alerts)

    jobs: list[asyncio.Task[None]] = []
    try:
        jobs = [asyncio.create_task(resend(await webhook.attempt(alerts)))]
        jobs.append(asyncio.create_task(work))
        ended, _ = await asyncio.wait(jobs, return_when=asyncio.FIRST_COMPLETED)
        ended.pop().result()
    finally:
        if not jobs:
            work.close()
        for job in jobs:
            job.cancel()
        await asyncio.gather(*jobs, return_exceptions=True)
