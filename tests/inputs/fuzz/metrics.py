"""Random OTLP metrics in Protobuf and JSON, against what Google's library reads in them."""

import math

import numpy as np
from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from shiftwatch_agents.engine.columns import points
from shiftwatch_agents.engine.columns.numbers import read_numbers
from shiftwatch_agents.engine.columns.point_growth import measurements
from shiftwatch_agents.engine.columns.strings import NOT_JSON, StringColumn
from shiftwatch_agents.engine.columns.unpacking import Unpacking
from shiftwatch_agents.inputs.unpacking import RAW, Unpacker
from tests.inputs.fuzz.damage import alone, damaged, real, text, whole

_TEXTS = ["name", "type", "attributes.a", "resource.host"]
_UNPACKER = Unpacker(Unpacking("otlp_metrics"), [*_TEXTS, "value", points.HEADS, points.BINS])


def fuzz(dice):
    message = _message(dice)
    options = {"use_integers_for_enums": dice.random() < 0.5, "indent": dice.choice([None, 1])}
    start = dice.choice(["", "\n"])  # a line feed is also how Protobuf begins
    written = start + json_format.MessageToJson(message, **options)
    sound = [message.SerializeToString(), written.encode()]
    found = [_read(alone(each)) for each in sound]
    assert _rows(found[0]) == _rows(found[1]), sound
    _compare(message, found[0])
    records = [damaged(dice, dice.choice(sound)) for _ in range(12)]
    together = _read(StringColumn.of(records))
    for at, record in enumerate(records):
        own = _read(alone(record))
        assert _rows(own) == _rows(together, together.records == at), record
        _compare_if_plain(record, own)
    bins = together.columns[points.BINS]
    follows = np.arange(len(bins)) > 0
    assert (measurements(bins, follows, follows, ~follows, np.zeros(len(bins)))[2] > 0).all()
    _compare_pieces(found[0].columns[points.BINS])
    return len(sound) + len(records)


def _compare_pieces(bins):
    """Splitting its bins loses none of a histogram's count, and adds none."""
    each = np.ones(len(bins), np.bool_)
    rows, _, counts = measurements(bins, ~each, each, each, each / 2)
    totals = [np.frombuffer(own, points.BIN)["count"].sum() for own in bins.to_bytes()]
    assert np.bincount(rows, counts, len(bins)).tolist() == totals


def _read(records):
    return _UNPACKER.apply({RAW: records}, len(records))


def _rows(found, which=slice(None)):
    columns = (each.take(which) for each in found.columns.values())
    return [(each.types.tolist(), each.to_bytes()) for each in columns]


def _compare_if_plain(record, found):
    """What the library would write itself must be read as it reads it."""
    try:
        message = MetricsData.FromString(record)
    except DecodeError:
        return
    message.DiscardUnknownFields()
    is_read = not (found.columns["name"].types >= NOT_JSON).any()
    if message.SerializeToString() == record and is_read:
        _compare(message, found, has_keys=False)


def _compare(message, found, has_keys=True):
    expected = [
        (resource, metric, kind, point)
        for resource in message.resource_metrics
        for scope in resource.scope_metrics
        for metric in scope.metrics
        if (kind := metric.WhichOneof("data"))
        for point in getattr(metric, kind).data_points
        if not point.flags & 1
    ]
    columns = found.columns
    texts = zip(*(columns[name].to_bytes() for name in _TEXTS), strict=True)
    heads, values = points.as_array(columns[points.HEADS], points.HEAD), columns["value"]
    read = zip(texts, heads, read_numbers(values), columns[points.BINS].to_bytes(), strict=True)
    for (resource, metric, kind, point), (own, head, value, bins) in zip(
        expected, read, strict=True
    ):
        assert own[:2] == (metric.name.encode(), kind.encode())
        if has_keys:
            pairs = point.attributes[-1], resource.resource.attributes[0]
            assert own[2:] == tuple(pair.value.string_value.encode() for pair in pairs)
        if kind in ("gauge", "sum"):
            number = float(getattr(point, name) if (name := point.WhichOneof("value")) else "nan")
            if math.isfinite(number):
                assert head["count"] == number and math.isclose(value, number, rel_tol=1e-14)
            else:
                assert math.isnan(value)
        else:
            assert head["count"] == float(point.count)
        if has_keys and "histogram" in kind:
            _compare_bins(point, np.frombuffer(bins, points.BIN))


def _compare_bins(point, bins):
    """Each bucket's count is in a bin that covers the bucket."""
    if hasattr(point, "scale"):
        buckets, base = [(0, point.zero_count)], 2.0 ** (2.0**-point.scale)
        for sign, side in ((1, point.positive), (-1, point.negative)):
            middles = (sign * base ** (side.offset + k + 0.5) for k in range(99))
            buckets += zip(middles, side.bucket_counts, strict=False)
    else:
        bounds = [*point.explicit_bounds, point.explicit_bounds[-1] + 1]
        buckets = zip((each - 0.5 for each in bounds), point.bucket_counts, strict=True)
    left = bins["count"].copy()
    for middle, count in buckets:
        left[(bins["low"] <= middle) & (middle <= bins["high"])] -= count
    assert not left.any() and (np.diff(bins["low"]) >= 0).all(), (point, bins)


def _message(dice):
    message = MetricsData()
    for _ in range(dice.randint(1, 2)):
        resource = message.resource_metrics.add()
        resource.resource.attributes.add(key="host").value.string_value = text(dice) * 5
        metrics = resource.scope_metrics.add().metrics
        for kind in dice.sample(points.TYPES, 3):
            data = getattr(metrics.add(name=text(dice)), kind)
            if hasattr(data, "aggregation_temporality"):
                data.aggregation_temporality = dice.randint(0, 2)
            for _ in range(dice.randint(1, 3)):
                _fill(dice, data.data_points.add(flags=dice.choice([0, 0, 0, 1, 2])), kind)
    return message


def _fill(dice, point, kind):
    def counts(size):
        return [dice.choice([0, 1, whole(dice, 30, signed=False)]) for _ in range(size)]

    point.time_unix_nano, point.start_time_unix_nano = (whole(dice, 63, False) for _ in "ab")
    point.attributes.add(key="n").value.int_value = whole(dice, 64)
    point.attributes.add(key="a").value.string_value = text(dice)
    if kind in ("gauge", "sum"):
        setattr(point, *dice.choice([("as_int", whole(dice, 64)), ("as_double", real(dice))]))
        return
    point.count, point.sum = whole(dice, 64, signed=False), real(dice)
    if kind == "histogram":
        point.explicit_bounds.extend(sorted(dice.sample(range(1, 999), dice.randint(1, 20))))
        point.bucket_counts.extend(counts(len(point.explicit_bounds) + 1))
    elif kind == "exponential_histogram":
        point.scale, (point.zero_count,) = dice.randint(-1, 8), counts(1)
        for side in (point.positive, point.negative):
            side.offset = dice.randint(-40, 40)
            side.bucket_counts.extend(counts(dice.randint(0, 40)))
