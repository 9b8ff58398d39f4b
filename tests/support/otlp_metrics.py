"""Metrics from OpenTelemetry's own SDK, on a clock that the test sets."""

import json
import math
import random
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from unittest.mock import patch

from google.protobuf import json_format
from opentelemetry.exporter.otlp.proto.common.metrics_encoder import encode_metrics
from opentelemetry.sdk.metrics import Counter, Histogram, MeterProvider
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation, View
from opentelemetry.sdk.resources import Resource

START = 1_740_960_000  # a midnight, in seconds
CPU, REQUESTS = "system.cpu.utilization", "http.server.requests"
DURATION, QUERIES = "http.server.request.duration", "db.client.operation.duration"
BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]


@contextmanager
def sdk_clock():
    """Its `now` is in seconds since START."""
    clock = SimpleNamespace(now=0.0)
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("opentelemetry.sdk.metrics") and hasattr(module, "time_ns"):
                now = patch.object(module, "time_ns", lambda: START * 10**9 + int(clock.now * 1e9))
                stack.enter_context(now)
        yield clock


class Process:
    """One life of a server."""

    def __init__(self, host="a", is_delta=False, **resource):
        deltas = dict.fromkeys([Counter, Histogram], AggregationTemporality.DELTA)
        self._reader = InMemoryMetricReader(deltas if is_delta else {})
        provider = MeterProvider(
            [self._reader],
            Resource({"service.name": "shop", "host.name": host, **resource}),
            views=[View(None, QUERIES, aggregation=ExponentialBucketHistogramAggregation())],
            shutdown_on_exit=False,
        )
        self.meter = meter = provider.get_meter("shop.http", "1.2")
        self.cpu, self.requests = meter.create_gauge(CPU, "1"), meter.create_counter(REQUESTS)
        self.duration = meter.create_histogram(
            DURATION, "s", explicit_bucket_boundaries_advisory=BOUNDS
        )
        self.queries = meter.create_histogram(QUERIES, "s")

    def export(self):
        return encode_metrics(self._reader.get_metrics_data())


def as_json(request):
    document = json_format.MessageToDict(request, use_integers_for_enums=True)
    return json.dumps(document, separators=(",", ":")).encode()


def as_protobuf(request):
    return request.SerializeToString()


# By metric: the host that goes wrong, and the minutes.
FAULTS = {
    CPU: ("a", range(700, 730)),
    REQUESTS: ("b", range(850, 880)),
    DURATION: ("c", range(1000, 1030)),
    QUERIES: ("a", range(1150, 1180)),
}


def a_day():
    """Each export of three hosts, which restart every few hours. `c` sends deltas."""
    dice, exports = random.Random(1), []
    with sdk_clock() as clock:
        for number, host in enumerate("abc"):
            for minute in range(1440):
                if not minute or minute % 310 == 100 + 70 * number:
                    # `b` comes back under another id, so its series are new ones.
                    life = str(minute if host == "b" else 0)
                    process = Process(host, host == "c", **{"service.instance.id": life})
                clock.now = 60 * minute + 17 * number
                wrong = {
                    name for name, (at, when) in FAULTS.items() if at == host and minute in when
                }
                _serve(process, dice, minute, wrong)
                clock.now += 60
                exports.append((clock.now, process.export()))
    return [request for _, request in sorted(exports, key=lambda each: each[0])]


def _serve(process, dice, minute, wrong):
    process.cpu.set(dice.gauss(0.9 if CPU in wrong else 0.3, 0.02))
    usual = 3000 * (1 - 0.05 * math.cos(minute / 1440 * math.tau))
    for route, share in (("/pay", 0.25), ("/cart", 0.75)):
        count = dice.gauss(usual * share, 30) * (0.1 if REQUESTS in wrong else 1)
        process.requests.add(round(count), {"http.route": route})
    for name, histogram in ((DURATION, process.duration), (QUERIES, process.queries)):
        for _ in range(12):
            histogram.record(dice.lognormvariate(-3, 0.25) * (20 if name in wrong else 1))
