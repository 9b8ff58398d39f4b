"""One rate monitor, `m`, on the topic `in` of a Kafka in memory."""

import asyncio
import functools
import json

from shiftwatch_agents.worker.task_states import State

STEP = [("shop", {"failed": at >= 300}) for at in range(600)]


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


def estimates(kafka):
    latest = dict(kafka.logs["app.estimates"])
    return {key.decode(): json.loads(value) for key, value in latest.items() if value}
