"""The measurements. Each runs its programs once, by turns, and returns figures by name."""

import asyncio
import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cache

import numpy as np
from aiokafka import AIOKafkaConsumer

from benchmarks.incident_cost.load import BY
from benchmarks.incident_cost.rows import make_backlog, work_off
from benchmarks.worker import load, peers
from benchmarks.worker.rig import Backlog, Rig
from benchmarks.worker.running import Failed, Span

Figures = dict[str, float]

FEW_KEYS = 10_000
_MOST_SLOW_EVENTS = 3_000_000  # small batches take a request each, so they are slow to produce
_EVENTS_A_SECOND = 4000  # of their own time, in `backtest`
_CHECKPOINTS = 2  # of each partition, in a measured span
_PEER_SECONDS, _BARE_SECONDS = 12, 5  # Quix Streams makes a checkpoint every 5 seconds
_WARM_UP_SECONDS, _LATENCY_SECONDS, _LAST_CHANGE_SECONDS = 3, 20, 1
_SETTLE_SECONDS, _IDLE_SECONDS = 6, 10


@dataclass(frozen=True)
class Sizes:
    events: int
    many_keys: int


def speed(rig: Rig, sizes: Sizes) -> Figures:
    backlog = rig.backlog(FEW_KEYS, sizes.events)
    return _speeds(
        direct=_track(rig, backlog),
        quix=rig.peer(peers.quix_streams, backlog, _PEER_SECONDS),
        faust=rig.peer(peers.ordinary_faust, backlog, _PEER_SECONDS),
        bare=rig.peer(peers.bare_loop, backlog, _BARE_SECONDS),
    )


def fields(rig: Rig, sizes: Sizes) -> Figures:
    backlog = rig.backlog(FEW_KEYS, sizes.events)
    return _speeds(by_record=_track(rig, backlog), by_field=_track(rig, backlog, "merchant"))


def shapes(rig: Rig, sizes: Sizes) -> Figures:
    usual = rig.backlog(FEW_KEYS, sizes.events // 2, "json")
    spans = {
        "json": _track(rig, usual),
        "json_loop": rig.peer(peers.counting_loop, usual, _PEER_SECONDS),
        "json_field": _track(rig, usual, "merchant"),
    }
    for name in ("large", "pairs"):
        other = rig.backlog(FEW_KEYS, min(sizes.events // 10, _MOST_SLOW_EVENTS), name)
        spans[name] = _track(rig, other)
        spans[f"{name}_loop"] = rig.peer(peers.counting_loop, other, _PEER_SECONDS)
    return _speeds(**spans)


def formats(rig: Rig, sizes: Sizes) -> Figures:
    as_json, avro, protobuf = (
        rig.backlog(FEW_KEYS, sizes.events // 2, name) for name in ("json", "avro", "protobuf")
    )
    return _speeds(
        avro=_track(rig, avro),
        as_json=_track(rig, as_json),
        protobuf=_track(rig, protobuf),
        avro_quix=rig.peer(peers.quix_streams_avro, avro, _PEER_SECONDS),
    )


def otlp_metrics(rig: Rig, sizes: Sizes) -> Figures:
    backlog = rig.backlog(FEW_KEYS, sizes.events // 2, "metrics")
    loop = rig.peer(peers.metrics_loop, backlog, _PEER_SECONDS)
    return _speeds(points=_track(rig, backlog), points_loop=loop)


def backtest(rig: Rig, sizes: Sizes) -> Figures:
    """Both judge every bucket. Only the backtest's time includes its start."""
    backlog = _fleet(rig, sizes.events // 2)
    worked = work_off(rig, backlog, with_incidents=True)
    return _speeds(
        backtest=rig.backtest(backlog, {"incidents": {"by": BY}}),
        judging=Span(backlog.events, worked.seconds, worked.cpu_seconds),
    )


def million(rig: Rig, sizes: Sizes) -> Figures:
    backlog = rig.backlog(sizes.many_keys, sizes.events)
    with rig.app() as app:
        changelog = f"{app}.{backlog.topic}.changelog"
        with rig.worker(backlog.topic, app) as worker:
            span = worker.track(backlog.events, _CHECKPOINTS)
            keys = worker.wait(  # a slow machine has not met all keys yet
                lambda m: m["keys"] > 0.999 * sizes.many_keys or m["events_total"] >= backlog.events
            )["keys"]
            resident, peak = worker.resident_bytes(), worker.stop()
        stored = rig.stored_bytes(changelog)
        read = rig.peer(peers.bare_loop, Backlog(changelog, 2**62), math.inf)
        with rig.worker(backlog.topic, app) as worker:
            recovered = worker.ready()
        if recovered["keys"] < keys:
            raise Failed(f"Only {recovered['keys']:.0f} of {keys:.0f} keys were recovered.")
    return {
        **_speeds(many=span, many_quix=rig.peer(peers.quix_streams, backlog, _PEER_SECONDS)),
        "resident_per_key": resident / keys,
        "peak_per_key": peak / keys,
        "recovery_seconds": recovered["recovery_seconds"],
        "bare_read_seconds": read.seconds,
        "changelog_records": read.events,
        "changelog_bytes_per_key": stored / read.events,
    }


def latency(rig: Rig, sizes: Sizes) -> Figures:
    full = _track(rig, rig.backlog(FEW_KEYS, sizes.events)).rate
    with rig.app() as app:
        trial, began = rig.create_topic(f"{app}-trial"), time.monotonic()
        sent = asyncio.run(load.fill(rig.brokers, trial, FEW_KEYS, sizes.events // 4))
        producer = sent / (time.monotonic() - began)
        rate = min(full, producer) / 2  # a producer that falls behind would be timed too
        topic = rig.create_topic(f"{app}-payments")
        with rig.worker(topic, app) as worker:
            worker.ready()
            waits = asyncio.run(_time_changes(rig.brokers, topic, app, rate, worker.lag))
    if not waits:
        raise Failed("No change came, so there is no latency to measure.")
    median, slowest = np.quantile(waits, [0.5, 0.99]) * 1000
    loads = {"full_load": full, "producer": producer, "load": rate}
    return {**loads, "changes": len(waits), "median_ms": median, "p99_ms": slowest}


def backlog(rig: Rig, sizes: Sizes) -> Figures:
    figures = Figures()
    for name, events in (("short", sizes.events // 10), ("long", sizes.events)):
        waiting = rig.backlog(FEW_KEYS, events)
        with rig.app() as app, rig.worker(waiting.topic, app) as worker:
            figures |= _speeds(**{name: worker.track(waiting.events)})
            figures[f"{name}_peak"] = worker.stop()
    return figures


def idle(rig: Rig, sizes: Sizes) -> Figures:
    waiting = rig.backlog(FEW_KEYS, sizes.events // 10)
    with rig.app() as app, rig.worker(waiting.topic, app) as worker:
        worker.track(waiting.events)
        time.sleep(_SETTLE_SECONDS)
        before = worker.cpu_seconds()
        time.sleep(_IDLE_SECONDS)
        share = (worker.cpu_seconds() - before) / _IDLE_SECONDS
        worker.stop()
    return {"idle_share": share}


ROWS: dict[str, Callable[[Rig, Sizes], Figures]] = {
    row.__name__: row
    for row in (
        speed,
        fields,
        shapes,
        formats,
        otlp_metrics,
        backtest,
        million,
        latency,
        backlog,
        idle,
    )
}


@cache
def _fleet(rig: Rig, events: int) -> Backlog:
    return make_backlog(rig, FEW_KEYS, events, _EVENTS_A_SECOND)


def _track(rig: Rig, backlog: Backlog, key_field: str | None = None) -> Span:
    with rig.app() as app, rig.worker(backlog.topic, app, key_field) as worker:
        span = worker.track(backlog.events, _CHECKPOINTS)
        worker.stop()
    return span


def _speeds(**spans: Span) -> Figures:
    figures = Figures()
    for name, span in spans.items():
        figures |= {name: span.rate, f"{name}_cpu_us": span.cpu_seconds / span.events * 1e6}
    return figures


async def _time_changes(
    brokers: str, topic: str, app: str, rate: float, lag: Callable[[], float]
) -> list[float]:
    """A change's `detected_at` is the timestamp of its revealing event."""
    waits: list[float] = []

    async def read(consumer: AIOKafkaConsumer, since: float) -> None:
        async for record in consumer:
            produced = datetime.fromisoformat(json.loads(record.value)["detected_at"]).timestamp()
            if produced >= since:
                waits.append(time.time() - produced)

    async with AIOKafkaConsumer(
        f"{app}.changes",
        bootstrap_servers=brokers,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
    ) as consumer:
        reading = asyncio.create_task(read(consumer, time.time() + _WARM_UP_SECONDS))
        await load.pace(brokers, topic, FEW_KEYS, rate, _WARM_UP_SECONDS + _LATENCY_SECONDS)
        while await asyncio.to_thread(lag):  # the slowest changes count too
            await asyncio.sleep(0.1)
        await asyncio.sleep(_LAST_CHANGE_SECONDS)
        reading.cancel()
    return waits
