"""One rate monitor, `m`, on the topic `in` of a Kafka in memory."""

import asyncio
import functools
import json

from shiftwatch_agents.worker import stages
from shiftwatch_agents.worker.task_states import State

CHANGELOG = "app.in.changelog"
STEP = [("shop", {"failed": at >= 300}) for at in range(600)]


class Counting(stages.Stage):
    seen = 0

    async def decode(self, records):
        return len(records)

    def process(self, records, decoded, outbox):
        self.seen += decoded

    async def save(self):
        return b"%04d" % self.seen

    async def restore(self, cursor, state):
        self.seen = int(state or 0)


def in_a_loop(test):
    return functools.wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


def tracked(worker):
    return sum(int(trackers.store.events.sum()) for trackers in worker.trackers("m"))


def counted(worker, counter, **labels):
    name = f"shiftwatch_{counter}_total"
    return worker.metrics.registry.get_sample_value(name, {"app": "app", **labels})


def directions(kafka):
    return [change["direction"] for change in kafka.values("app.changes")]


async def stop(worker):
    task = worker.task("in")
    task.stop()
    await worker.until(lambda: task.state is State.CLOSED)


async def at_the_end(worker, kafka):
    await worker.until(lambda: worker.is_ready and worker.task("in").state is State.RUNNING)
    await worker.until(lambda: worker.task("in").position.offset == len(kafka.logs["in"]))
    await stop(worker)
    return worker


def estimates(kafka):
    latest = dict(kafka.logs["app.estimates"])
    return {key.decode(): json.loads(value) for key, value in latest.items() if value}
