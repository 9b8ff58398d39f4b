"""The tables behind docs/reference/benchmarks.md, from the medians of the figures."""

import math
from collections.abc import Iterable, Iterator, Sequence

from benchmarks.worker.load import PARTITIONS
from benchmarks.worker.rows import FEW_KEYS, Figures

_ALL_KEYS, _ALL_EVENTS_A_SECOND = 100_000_000, 10_000_000
_INTERVALS = (5, 60, 300)  # of `worker.checkpoint_every`, in seconds
_UNCOMPACTED = 2  # Kafka compacts a log once half of it is new

Line = tuple[str, str, str, str]


def results(figures: Figures, many_keys: int) -> str:
    head = "One worker", "Shiftwatch", "Against", "Ratio (by processor time)"
    return _table(head, _lines(figures, many_keys))


def sizing(figures: Figures, many_keys: int) -> str:
    """Workers hold no more keys than were measured, and run at half of their full load."""
    rate, record_bytes = figures["many"], figures["changelog_bytes_per_key"]
    workers = math.ceil(max(_ALL_KEYS / many_keys, _ALL_EVENTS_A_SECOND / (rate / 2)))
    keys, load = _ALL_KEYS / workers, _ALL_EVENTS_A_SECOND / workers
    reading = keys * _UNCOMPACTED * figures["recovery_seconds"] / figures["changelog_records"]
    lines = [
        ("Measured: a key's changelog record, compressed", f"{record_bytes:,.0f} bytes"),
        ("Workers", f"{workers:,}, each at {load / rate:.0%} of its full load"),
        ("Partitions", f"{workers * PARTITIONS:,}"),
        ("Memory of a worker", f"{many_keys * figures['peak_per_key'] / 1e9:.1f} GB at most"),
        ("Changelog, compacted", f"{_ALL_KEYS * record_bytes / 1e9:,.0f} GB"),
    ]
    for seconds in _INTERVALS:
        changed = _ALL_KEYS * -math.expm1(-seconds * _ALL_EVENTS_A_SECOND / _ALL_KEYS)
        traffic, recovery = changed * record_bytes / seconds, reading + seconds * load / rate
        needs = f"{traffic / 1e6:,.0f} MB/s of changelog; a worker recovers in {recovery:.0f} s"
        lines.append((f"With `checkpoint_every: {seconds}s`", needs))
    return _table(("100 million keys, 10 million events a second", "Extrapolated"), lines)


def _lines(f: Figures, many_keys: int) -> Iterator[Line]:
    few, many = f"{FEW_KEYS:,} keys", f"{many_keys:,} keys"
    for label, ours, theirs in (
        (f"{few}, against Quix Streams", "direct", "quix"),
        (f"{few}, against ordinary Faust", "direct", "faust"),
        (f"{few}, against a bare aiokafka loop", "direct", "bare"),
        (f"{many}, against Quix Streams", "many", "many_quix"),
        ("Keys from a field, against the record's key", "by_field", "by_record"),
        ("Eight fields as JSON, against the counting loop", "json", "json_loop"),
        ("The same with keys from a field", "json_field", "json_loop"),
        ("The same in 1 KB, with zstd", "large", "large_loop"),
        ("The same in batches of two", "pairs", "pairs_loop"),
        ("Eight fields as Avro, against JSON", "avro", "as_json"),
        ("Eight fields as Protobuf, against JSON", "protobuf", "as_json"),
        ("Eight fields as Avro, against Quix Streams", "avro", "avro_quix"),
        ("`otlp_metrics`, against a loop on `opentelemetry-proto`", "points", "points_loop"),
        ("A backtest, against a worker with incidents", "backtest", "judging"),
        ("A backlog ten times as long: rate", "long", "short"),
    ):
        if ours in f:
            ratio, rates = f[ours] / f[theirs], (_rate(f[ours]), _rate(f[theirs]))
            by_cpu = _ratio(f[f"{theirs}_cpu_us"] / f[f"{ours}_cpu_us"])
            yield label, *rates, f"{_ratio(ratio)} ({by_cpu})"
    if "long" in f:
        peaks = f"{f['long_peak'] / 1e6:,.0f} MB", f"{f['short_peak'] / 1e6:,.0f} MB"
        ratio = f["long_peak"] / f["short_peak"]
        yield "A backlog ten times as long: peak memory", *peaks, _ratio(ratio)
    if "many" in f:
        sizes = f"{f['resident_per_key']:,.0f} bytes; {f['peak_per_key']:,.0f} at the peak"
        yield f"Memory per key at {many}", sizes, "", ""
        ratio = f["recovery_seconds"] / f["bare_read_seconds"]
        times = f"{f['recovery_seconds']:.1f} s", f"{f['bare_read_seconds']:.1f} s"
        yield f"Recovery of {many}, against a bare read", *times, _ratio(ratio)
    if "p99_ms" in f:
        waits = f"99% within {f['p99_ms']:,.0f} ms; half within {f['median_ms']:,.0f} ms"
        yield f"From event to change, at {_rate(f['load'])}", waits, "", ""
    if "idle_share" in f:
        yield "Processor time when idle", f"{f['idle_share']:.1%} of a core", "", ""


def _rate(events_a_second: float) -> str:
    return f"{float(f'{events_a_second:.3g}'):,.0f} events/s"


def _ratio(ratio: float) -> str:
    return f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2f}"


def _table(head: Sequence[str], lines: Iterable[Sequence[object]]) -> str:
    rows = [f"| {' | '.join(map(str, cells))} |" for cells in (head, *lines)]
    return "\n".join([rows[0], "|---" * len(head) + "|", *rows[1:]])
