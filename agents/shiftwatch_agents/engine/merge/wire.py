"""The records of a repartition topic: a format byte, then MessagePack."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NEVER
from shiftwatch_agents.engine.monitor import Monitor

_FORMAT = b"\x01"
_PACK_BYTES = 800_000  # below the broker's default limit
_EVENT_BYTES = 18  # besides its key


class UnreadableRecord(ValueError):
    """The record is damaged, or of a newer format."""


class Pack(msgspec.Struct, tag="pack", frozen=True, omit_defaults=True):
    """Events of one monitor from one sender, as little-endian columns."""

    source: int
    monitor: str
    fingerprint: bytes
    keys: bytes
    key_lengths: bytes
    values: bytes
    times: bytes
    categories: list[str]
    totals: bytes = b""

    @classmethod
    def of(cls, source: int, monitor: Monitor, events: Events) -> "Pack":
        """Packs `events`, whatever their size."""
        if events.categories:
            events = Events.concatenate([events])  # without the unused ones
        return cls(
            source, monitor.name, monitor.events_fingerprint,
            events.keys.joined_bytes(), events.keys.lengths.astype("<u2").tobytes(),
            events.values.tobytes(), events.times.tobytes(), list(events.categories),
            b"" if events.totals is None else events.totals.tobytes(),
        )  # fmt: skip

    def __post_init__(self) -> None:
        lengths = np.frombuffer(self.key_lengths, "<u2")
        if not 0 < 8 * len(lengths) == len(self.values) == len(self.times):
            raise ValueError("its columns differ in length")
        if len(self.totals) not in (0, len(self.values)):
            raise ValueError("its totals are cut short")
        if lengths.sum(dtype=np.int64) != len(self.keys):
            raise ValueError("its keys are cut short")

    def events(self) -> Events:
        """Unpacks it, without copying."""
        return Events(
            StringColumn.packed(self.keys, np.frombuffer(self.key_lengths, "<u2").astype(np.int64)),
            np.frombuffer(self.values, "<i8" if self.categories else "<f8"),
            np.frombuffer(self.times, "<i8"),
            self.categories,
            np.frombuffer(self.totals, "<f8") if self.totals else None,
        )


class EventTimes(msgspec.Struct, array_like=True, frozen=True):
    """How far a sender has come by one time field."""

    median: int  # of its last three times
    newest: int  # the largest of them
    latest: int  # the largest time since its last watermark; NO_TIME if there was none


class Watermark(msgspec.Struct, tag="progress", frozen=True, rename={"event_times": "reach"}):
    """How far a sender has come. `checked`, `due` and `heard` are wall-clock microseconds."""

    source: int
    sources: int
    checked: int  # all that the partition held at this moment has been sent
    due: int  # when the wait for the events sent so far ends
    heard: int  # when its last record arrived
    event_times: dict[str, EventTimes]  # by time field; "" is the record's timestamp
    usual_gap: float = 0
    longest_gap: int = NEVER


DECODER = msgspec.msgpack.Decoder(Pack | Watermark)


def encode(record: msgspec.Struct) -> bytes:
    """The value of a Kafka record."""
    return _FORMAT + msgspec.msgpack.encode(record)


def decode(value: bytes, decoder: msgspec.msgpack.Decoder[Any] = DECODER) -> Any:
    """The reverse of `encode`. Raises UnreadableRecord."""
    if value[:1] != _FORMAT:
        raise UnreadableRecord("it is damaged, or of a newer format")
    try:
        return decoder.decode(memoryview(value)[1:])
    except msgspec.DecodeError as error:
        raise UnreadableRecord(f"it is damaged ({error})") from None


def packs(source: int, monitor: Monitor, events: Events) -> Iterator[Pack]:
    """`events` in as few packs as fit in records."""
    sizes = events.keys.lengths + _EVENT_BYTES + (0 if events.totals is None else 8)
    if events.categories:
        used, firsts = np.unique(events.values, return_index=True)
        sizes[firsts] += [len(events.categories[code].encode()) + 3 for code in used.tolist()]
    if sizes.sum() <= _PACK_BYTES or len(events) == 1:
        yield Pack.of(source, monitor, events)
    else:
        half = len(events) // 2
        for part in (slice(half), slice(half, None)):
            yield from packs(source, monitor, events.take(part))


def time_field(monitor: Monitor) -> str:
    """The name under which watermarks hold the monitor's event time."""
    return monitor.config.time or ""
