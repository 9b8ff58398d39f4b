"""What data points become: their fields, and what they add to each bucket."""

import json
from collections import defaultdict

import msgspec
import numpy as np
import pytest
from opentelemetry.exporter.otlp.proto.common.trace_encoder import encode_spans

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.counters import Counters
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.summer import Summer, decoded
from tests.inputs.test_envelopes import span
from tests.support.engine import from_topic, listed, monitor
from tests.support.otlp_metrics import (
    CPU,
    DURATION,
    QUERIES,
    REQUESTS,
    START,
    Process,
    as_json,
    as_protobuf,
    sdk_clock,
)

ENCODINGS = pytest.mark.parametrize("encode", [as_protobuf, as_json])
TEMPORALITIES = pytest.mark.parametrize("is_delta", [False, True])


@pytest.fixture
def clock():
    with sdk_clock() as clock:
        yield clock


def watching(name, **settings):
    usual = {"format": "otlp_metrics", "where": {"name": name}, "key": [], "time": None}
    return monitor(**usual | {"kind": "volume", "value": "value"} | settings)


def grown(watcher, requests, minutes):
    """By minute, the cells' sums and counts. Neither encodings nor crashes may change them."""
    records = [(as_json if n % 2 else as_protobuf)(each) for n, each in enumerate(requests)]
    [found], summer, measure = from_topic([watcher], records), Summer(watcher), Measure(watcher)
    assert not found.rejections
    summer.add(found)
    readings, first = Cells.concatenate(list(map(decoded, summer.take()))), START // 60
    results = []
    for step in (minutes, 1):
        counters, sums = Counters(measure), defaultdict(list)
        for start in range(first, first + minutes, step):
            due = readings.take((readings.bucket >= start) & (readings.bucket < start + step))
            if cells := counters.growth(due if len(due) else None, start, start + step):
                for bucket, *pair in zip(cells.bucket, *measure.floats(cells), strict=True):
                    sums[bucket - first].append(tuple(pair))
            saved, counters = msgspec.msgpack.encode(counters.saved()), Counters(measure)
            counters.restore(msgspec.msgpack.decode(saved))
        results.append([sorted(sums[minute]) for minute in range(minutes)])
    assert results[0] == results[1]
    return results[0]


def volumes(requests, minutes, name=REQUESTS, **settings):
    cells = grown(watching(name, **settings), requests, minutes)
    return [round(sum(total for total, _ in each), 3) for each in cells]


def serve(clock, process, start, stop, every=60, a_second=10):
    exports = []
    for moment in range(start, stop, every):
        clock.now = moment
        process.requests.add(a_second * every)
        clock.now += every
        exports.append(process.export())
    return exports


def first_point(request):
    return request.resource_metrics[0].scope_metrics[0].metrics[0].sum.data_points[0]


@ENCODINGS
def test_a_points_fields(clock, encode):
    process, clock.now = Process("é" * 100), 5
    process.cpu.set(0.1, {"cpu": 3, "tags": ["x", "y"], "state.idle": True, "weight": 0.5})
    expected = {
        "name": CPU, "value": "0.1", "unit": "1", "type": "gauge", "time": f"{START + 5}000000",
        "attributes.cpu": "3", "attributes.tags[1]": "y", "state.idle": "true", "weight": "0.5",
        "resource.host.name": "é" * 100, "service.name": "shop", "scope.version": "1.2",
    }  # fmt: skip
    monitors = [watching(CPU, kind="mix", value=field) for field in expected]
    for number, each in enumerate(monitors):
        each.name = str(number)
    found = from_topic(monitors, [encode(process.export())])
    assert [listed(each) for each in found] == [
        [("", value, (START + 5) * 10**6)] for value in expected.values()
    ]


@TEMPORALITIES
@pytest.mark.parametrize("every, phase", [(60, 0), (60, 23), (45, 0), (10, 3), (180, 0)])
def test_steady_traffic_is_steady_at_any_interval(clock, is_delta, every, phase):
    exports = serve(clock, Process(is_delta=is_delta), phase, 900, every)
    assert volumes(exports, 15)[3:] == [600] * 12


@TEMPORALITIES
@pytest.mark.parametrize("every", [15, 60])
@pytest.mark.parametrize("successor", ["a", "another"])
def test_a_restart_neither_loses_nor_adds(clock, is_delta, every, successor):
    clock.now = 20
    exports = serve(clock, Process("a", is_delta), 20, 80, every, a_second=1)
    # Its first total is above the last of the former life, so only the start time tells.
    exports += serve(clock, Process(successor, is_delta), 80, 380, every)
    assert volumes(exports, 7) == [0, 40, 20 + 400, 600, 600, 600, 600]


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles"])
def test_a_days_growth_is_that_of_the_local_day(clock, zone):
    watcher = watching(REQUESTS, incidents=IncidentsConfig(bucket="1d", timezone=zone))
    [found] = from_topic(
        [watcher], list(map(as_protobuf, serve(clock, Process(), 0, 345_600, 3600)))
    )
    measure, readings = Measure(watcher), Summer(watcher).cells(found)
    counters, sums = Counters(measure), []
    for day in np.unique(readings.bucket)[:-1].tolist():
        cells = counters.growth(readings.take(readings.bucket == day), day, day + 1)
        sums.append(measure.floats(cells)[0].sum())
    assert sums[1:] == pytest.approx([864_000] * 3)


def test_each_series_is_differenced_by_itself(clock):
    """These two have the same key, and even the same resource."""
    busy = serve(clock, Process(), 0, 300)
    quiet = serve(clock, Process(), 1, 301, a_second=1)
    assert volumes([*busy, *quiet, busy[2], quiet[1]], 6)[2:] == [660] * 4


@pytest.mark.parametrize("mishap", ["lost", "flagged", "reset", "crash"])
def test_one_missing_step_is_no_loss_of_traffic(clock, mishap):
    exports = serve(clock, Process(), 0, 420)
    if mishap == "lost":
        del exports[3]
    elif mishap == "flagged":
        first_point(exports[3]).flags, first_point(exports[3]).as_int = 1, 10**6
    elif mishap == "reset":
        for request in exports[3:]:
            first_point(request).as_int -= 2000
    else:
        exports[3:] = serve(clock, Process("another"), 215, 420)
    assert volumes(exports, 8)[1:] == [600] * 7


def test_an_outage_shows_and_an_old_total_is_only_a_baseline(clock):
    exports = serve(clock, Process(), 0, 600)[5:]
    assert volumes(exports, 14) == [0] * 7 + [600] * 5 + [0, 0]


def test_a_delta_is_not_repeated_where_the_sender_is_silent(clock):
    exports = serve(clock, Process(is_delta=True), 0, 120)
    assert volumes([*exports, exports[1]], 5) == [0, 600, 600, 0, 0]


def timed(clock, process, minutes):
    exports = []
    for minute, values in enumerate(minutes):
        clock.now = 60 * minute
        for value in values:
            process.duration.record(value, {"failed": bool(value > 1)})
            process.queries.record(value)
        clock.now += 60
        exports.append(process.export())
    return exports


@TEMPORALITIES
@pytest.mark.parametrize("name", [DURATION, QUERIES])
def test_a_histogram_gives_each_minutes_own_quantile(clock, is_delta, name):
    # The range grows, so the exponential histogram changes its scale and its offset.
    minutes = [np.linspace(0.1, 0.25, 200), np.linspace(2.5, 5, 200), [0, 1e-6]]
    minutes[2] += np.linspace(0.05, 0.075, 198).tolist()
    exports = timed(clock, Process(is_delta=is_delta), minutes)
    watcher = watching(name, kind="level", unit="ms", incidents=IncidentsConfig(quantile=0.9))
    for values, cells in zip(minutes, grown(watcher, exports, 4)[1:], strict=True):
        seen = np.repeat([total / n for total, n in cells], [int(n) for _, n in cells])
        assert len(seen) == 200
        assert np.quantile(seen, 0.9) == pytest.approx(1000 * np.quantile(values, 0.9), 0.1)


@TEMPORALITIES
def test_a_histogram_also_gives_a_volume_and_a_rate(clock, is_delta):
    exports = timed(clock, Process(is_delta=is_delta), [[0.5] * 9 + [2], [0.5] * 2 + [2] * 3])
    assert volumes(exports, 3, DURATION) == volumes(exports, 3, DURATION, value=None) == [0, 10, 5]
    assert volumes(exports, 3, DURATION, value="sum", unit="ms") == [0, 6500, 7000]
    failures = watching(DURATION, kind="rate", value="failed", incidents=True)
    assert [np.sum(each, 0).tolist() for each in grown(failures, exports, 3)[1:]] == [
        [1, 10],
        [3, 5],
    ]


def test_a_cumulative_histogram_is_no_plain_level(clock):
    level = watching(QUERIES, kind="level")
    records = [timed(clock, Process(is_delta=each), [[1, 2]])[0] for each in (False, True)]
    [found] = from_topic([level], list(map(as_protobuf, records)))
    assert [value for _, value, _ in listed(found)] == [1.5]
    assert [(each.position, "quantile" in each.detail) for each in found.rejections] == [(0, True)]


def test_bad_records_are_rejected_alone_and_with_their_cause(clock):
    [request] = serve(clock, Process("web-é"), 0, 60)
    sound, text, spans = as_protobuf(request), as_json(request), encode_spans([span("cart")])
    records = {
        sound[:-3]: "damaged or cut short",
        text[:-3]: "not JSON",
        text.replace(b'"600"', b"{}"): "wrong type",
        b'{"a": 1}': "no resourceMetrics",
        as_protobuf(spans): "set `format: otlp_spans`",
        as_json(spans): "set `format: otlp_spans`",
    }
    marred = [sound.replace("é".encode(), b"\xe9x"), text.replace(b"\\u00e9", b"\xe9x")]
    watcher = watching(REQUESTS, key="host.name")
    [found] = from_topic([watcher], [sound, *records, *marred, b'{"resourceMetrics": []}'])
    assert [each[:2] for each in listed(found)] == [("web-é", 600), *[("web-\ufffdx", 600)] * 2]
    assert [each.position for each in found.rejections] == list(range(1, 7))
    assert all(
        cause in r.detail for cause, r in zip(records.values(), found.rejections, strict=True)
    )


def test_a_large_resource_is_not_repeated_for_each_point():
    resource = {"attributes": [{"key": "big", "value": {"stringValue": "x" * 100_000}}]}
    metric = {"name": CPU, "gauge": {"dataPoints": [{"asInt": 1}] * 5000}}
    record = {"resourceMetrics": [{"resource": resource, "scopeMetrics": [{"metrics": [metric]}]}]}
    [found] = from_topic([watching(CPU, key=["big", "name"])], [json.dumps(record).encode()])
    assert "grows over 256 times" in found.rejections[0].detail


def test_settings_that_mean_nothing_for_metrics_are_refused():
    with pytest.raises(InvalidInput, match="`match` on an attribute"):
        watching(REQUESTS, kind="rate", out_of="count")
