"""A worker on a real broker, in a thread of the test: far quicker to start than a process."""

import asyncio
import json
import threading
from contextlib import contextmanager, suppress

from shiftwatch_agents.config import load_config
from shiftwatch_agents.worker import process
from shiftwatch_agents.worker.worker import Worker
from tests.support.kafka import read_all, wait_until
from tests.support.outages import minute_of


class Running:
    def __init__(self, config):
        self.config, self.worker, self.job = load_config(config), None, None

    async def run(self):
        self.worker, self.loop = Worker(self.config), asyncio.get_running_loop()
        self.job = asyncio.create_task(process._run(self.worker))
        with suppress(asyncio.CancelledError):
            await self.job

    def wait(self, condition):
        def holds():
            assert not (self.job and self.job.done()), self.job.exception()
            return self.job and asyncio.run_coroutine_threadsafe(look(), self.loop).result()

        async def look():
            return condition(self.worker.incidents())

        return wait_until(holds, 400)

    def judged(self, minute):
        """Waits until all monitors have judged up to that minute of `outages`."""

        def is_done(views):
            times = [each.status().judged_until for each in views.values()]
            is_whole = len(times) == len(self.config.incident_monitors)
            return is_whole and all(each and minute_of(each) >= minute for each in times)

        self.wait(is_done)


@contextmanager
def running(config):
    """It stops as on SIGTERM."""
    inner = Running(config)
    thread = threading.Thread(target=asyncio.run, args=[inner.run()])
    thread.start()
    try:
        yield inner
    finally:
        wait_until(lambda: inner.job)
        if not inner.job.done():
            inner.loop.call_soon_threadsafe(inner.job.cancel)
        thread.join()


def published(brokers, app):
    return [json.loads(message.value()) for message in read_all(brokers, f"{app}.incidents")]
