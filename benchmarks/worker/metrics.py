"""Exports of OpenTelemetry metrics from many hosts, made by patching one from the SDK."""

import numpy as np
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from benchmarks.worker.load import NAME, PARTITIONS
from tests.support import otlp_metrics as sdk

_HOSTS, _IN_A_BATCH, _INTERVAL_NS = 1000, 25, 15 * 10**9
_TIME, _GAUGE, _COUNT = (int.from_bytes(b"??%b??" % each) for each in (b"time", b"load", b"many"))


def monitors_of(topic: str) -> dict[str, object]:
    """One for each type, so that every point is an event."""
    usual: dict[str, object] = {"topic": topic, "format": "otlp_metrics", "value": "value"}
    usual |= {"key": "resource.host.name"}
    kinds: dict[str, dict[str, object]] = {
        sdk.CPU: {"kind": "level"},
        sdk.REQUESTS: {"kind": "volume"},
        sdk.DURATION: {"kind": "level", "incidents": {"quantile": 0.99}},
    }
    return {name: {**usual, "where": {"name": name}, **kind} for name, kind in kinds.items()}


class Exports:
    """`sent` counts data points."""

    def __init__(self) -> None:
        self.sent, self._batches, self._random = 0, 0, np.random.default_rng(0)
        self._record, self._points = _template()
        self._words = np.ndarray(len(self._record) - 7, "<u8", self._record, strides=(1,))
        self._host_at, self._times_at, self._gauges_at, self._counts_at = (
            np.flatnonzero(self._words == mark).tolist()
            for mark in (int.from_bytes(NAME, "little"), _TIME, _GAUGE, _COUNT)
        )
        self._totals = np.zeros((_HOSTS, len(self._counts_at)), np.uint64)

    def next_round(self, moment: float) -> list[tuple[int, bytes]]:
        return [(partition, self._batch(moment)) for partition in range(PARTITIONS)]

    def _batch(self, moment: float) -> bytes:
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
        for offset in range(_IN_A_BATCH):
            number = self._batches * _IN_A_BATCH + offset
            host, time = number % _HOSTS, sdk.START * 10**9 + number * _INTERVAL_NS // _HOSTS
            self._totals[host] += self._random.poisson(20, len(self._counts_at)).astype(np.uint64)
            self._put(self._host_at, np.frombuffer(b"h%07d" % host, "<u8"))
            self._put(self._times_at, np.full(len(self._times_at), time + _INTERVAL_NS))
            self._put(self._gauges_at, self._random.normal(0.3, 0.02, len(self._gauges_at)))
            self._put(self._counts_at, self._totals[host])
            builder.append(offset, int(moment * 1000), None, bytes(self._record), [])
        self._batches, self.sent = self._batches + 1, self.sent + _IN_A_BATCH * self._points
        return bytes(builder.build())

    def _put(self, places: list[int], numbers: np.ndarray) -> None:
        raw = numbers.view(np.uint8).reshape(-1, 8)
        np.frombuffer(self._record, np.uint8)[np.add.outer(places, np.arange(8))] = raw


def _template() -> tuple[bytearray, int]:
    """With a mark in place of each number that changes; and how many points it has."""
    with sdk.sdk_clock():
        process = sdk.Process(NAME.decode(), **{"os.type": "linux", "cloud.region": "eu-west-1"})
        for cpu in range(8):
            for state in ("user", "system", "idle", "wait"):
                process.cpu.set(0.5, {"cpu.logical_number": cpu, "cpu.mode": state})
        for route in range(8):
            request = {"http.request.method": "GET", "http.route": f"/api/items/{route}"}
            for status in (200, 404, 500):
                process.requests.add(1, request | {"http.response.status_code": status})
            for seconds in (0.02, 0.04, 0.06, 0.09, 0.2):
                process.duration.record(seconds, request)
        export, count = process.export(), 0
    for metric in export.resource_metrics[0].scope_metrics[0].metrics:
        for point in getattr(metric, kind := metric.WhichOneof("data")).data_points:
            point.time_unix_nano, count = _TIME, count + 1
            if kind == "gauge":
                point.as_double = np.int64(_GAUGE).view(np.float64)
            elif kind == "sum":
                point.as_int = _COUNT
            else:
                point.count = _COUNT
                point.bucket_counts[:] = [_COUNT * each for each in point.bucket_counts]
    return bytearray(export.SerializeToString()), count
