"""The measurements. Each yields its figures, by name, round by round."""

import asyncio
import resource
import signal
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.many_keys.probes import time_changes
from benchmarks.worker import load
from benchmarks.worker.rig import Backlog, Rig
from benchmarks.worker.running import Failed
from shiftwatch_agents.config import WorkerConfig
from tests.support.worker import Worker, write_config

Figures = dict[str, float]
Measure = Callable[[Callable[[], object]], list[float]]

FEW_KEYS = 10_000
SESSION_SECONDS = WorkerConfig().seconds("session_timeout")
_FIRST_EVENTS_PER_KEY = 7  # at random, which leaves out one key in a thousand
_WARM = "Standing by"
_BEFORE_SECONDS, _AFTER_SECONDS = 6, 4


@dataclass(frozen=True)
class Sizes:
    keys: int
    rate: int
    seconds: int
    events: int


def latency(rig: Rig, sizes: Sizes, rounds: int) -> Iterator[Figures]:
    with _running_app(rig, sizes, {}) as (_, _, measure):
        for _ in range(rounds):
            waits = measure(partial(time.sleep, sizes.seconds))
            median, p99, most = np.quantile(waits, [0.5, 0.99, 1]).tolist()
            yield {"changes": len(waits), "median": median, "p99": p99, "most": most}


def takeover(rig: Rig, sizes: Sizes, rounds: int) -> Iterator[Figures]:
    with _running_app(rig, sizes, {"standbys": 1}) as (first, start, measure):
        workers = [first]

        def join() -> None:
            (older,) = workers
            times_warm = older.log.count(_WARM)
            workers.append(start())
            # The newcomer warms up and takes its half, and then the older one stands by for that.
            older.wait(lambda: older.log.count(_WARM) > times_warm)

        def lose_one(number: int) -> None:
            time.sleep(_BEFORE_SECONDS)
            workers.pop(0).stop(number)
            workers[0].wait(lambda: workers[0].metric("partitions", state="running") > 2)
            time.sleep(_AFTER_SECONDS)

        for _ in range(rounds):
            figures = Figures(join=0)
            for name, number in (("leave", signal.SIGTERM), ("kill", signal.SIGKILL)):
                figures["join"] = max(figures["join"], *measure(join))
                figures[name] = max(measure(partial(lose_one, number)))
            yield figures


def speed(rig: Rig, sizes: Sizes, rounds: int) -> Iterator[Figures]:
    _work_off(rig, rig.backlog(FEW_KEYS, 10 * FEW_KEYS))  # on a first run, kernels compile
    backlogs = [rig.backlog(keys, sizes.events) for keys in (FEW_KEYS, sizes.keys)]
    for _ in range(rounds):
        (few, few_cpu), (many, many_cpu) = (_work_off(rig, backlog) for backlog in backlogs)
        rates = {"few": sizes.events / few, "many": sizes.events / many}
        yield {**rates, "speed": few / many, "cpu_speed": few_cpu / many_cpu}


ROWS = {row.__name__: row for row in (latency, takeover, speed)}


@contextmanager
def _running_app(
    rig: Rig, sizes: Sizes, settings: dict[str, int]
) -> Iterator[tuple[Any, Callable[[], Any], Measure]]:
    """A worker that has met all keys; a way to start more; and a way to time their changes."""
    with rig.app() as app, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        topic = rig.create_topic(f"{app}-payments")
        events = _FIRST_EVENTS_PER_KEY * sizes.keys
        sent = asyncio.run(load.fill(rig.brokers, topic, sizes.keys, events))
        monitor = {"topic": topic, "kind": "rate", "value": "status", "match": "declined"}
        config = write_config(folder, rig.brokers, app, {"failures": monitor}, worker=settings)

        def start() -> Any:
            return stack.enter_context(Worker(config))

        def measure(meanwhile: Callable[[], object]) -> list[float]:
            setting = rig.brokers, topic, app, sizes.keys, sizes.rate
            return asyncio.run(time_changes(*setting, meanwhile))

        first = start().tracked(sent)
        if first.metric("keys") < 0.99 * sizes.keys:
            raise Failed("The worker has not met all keys.")
        _wait_until_idle(first)
        yield first, start, measure


def _wait_until_idle(worker: Any) -> None:
    """Until it has saved the backlog's state."""
    written = -1.0
    while written < (written := worker.metric("checkpoint_bytes_total")):
        time.sleep(2 * WorkerConfig().seconds("checkpoint_every"))


def _work_off(rig: Rig, backlog: Backlog) -> tuple[float, float]:
    """Seconds and processor seconds until all is tracked and saved, the last checkpoint too."""
    with rig.app() as app, rig.worker(backlog.topic, app) as worker:
        span = worker.track(backlog.events)
        before, tracked_at = worker.cpu_seconds() + _children_cpu(), time.monotonic()
        worker.stop()
        return (
            span.seconds + time.monotonic() - tracked_at,
            span.cpu_seconds + _children_cpu() - before,
        )


def _children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
