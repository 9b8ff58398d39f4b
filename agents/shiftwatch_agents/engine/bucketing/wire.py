"""The records of a sums topic, framed as those of a repartition topic are."""

import zlib
from collections.abc import Collection
from typing import Literal, NamedTuple

import msgspec

from shiftwatch_agents.engine.bucketing.closing import Position
from shiftwatch_agents.engine.bucketing.counts import Misdated
from shiftwatch_agents.engine.bucketing.marks import Verdict
from shiftwatch_agents.engine.incidents.records import IncidentRecord

_PIECE_BYTES = 780_000


class Part(NamedTuple):
    """Sums that fit in one Kafka record."""

    of_rejects: bool  # only in format 2's first release, which sent no `Counts`
    sums: bytes


class Sums(msgspec.Struct, tag="sums", frozen=True):
    """Sums of one monitor from one sender."""

    monitor: str
    fingerprint: bytes
    part: Part


class Counts(msgspec.Struct, tag="counts", frozen=True, omit_defaults=True):
    """The records behind those sums."""

    monitor: str
    fingerprint: bytes
    rows: bytes  # of `counts.ROW`, in order
    misdated: Misdated | None = None


class Progress(msgspec.Struct, tag="progress", frozen=True):
    """How far a sender has come, once the sums before this record are counted."""

    source: int
    sources: int
    positions: dict[str, tuple[bytes, Position]]  # by monitor, with its fingerprint


class Marking(msgspec.Struct, tag="marking", frozen=True):
    """A person's word on an incident. Its place among the sums fixes when it takes effect."""

    monitor: str
    id: str
    mark: Verdict


class Piece(msgspec.Struct, tag="piece", frozen=True):
    """A part of a `Handover`. All of them are written in one transaction."""

    monitor: str
    number: int
    count: int
    data: bytes


class Handover(msgspec.Struct, frozen=True):
    """What a monitor has learnt from a file, or under another judge."""

    origin: Literal["file", "topic", "partition"]
    state: bytes  # as its receiver saved it
    published: list[IncidentRecord] = []  # what the incidents topic says is open
    owed: list[IncidentRecord] = []  # what has led from those to `state`

    def pieces(self, monitor: str) -> list[Piece]:
        """Each fits in a Kafka record."""
        whole = msgspec.msgpack.encode(self)
        starts = range(0, len(whole), _PIECE_BYTES)
        return [
            Piece(monitor, number, len(starts), whole[start : start + _PIECE_BYTES])
            for number, start in enumerate(starts)
        ]


Record = Sums | Counts | Progress | Marking | Piece
DECODER = msgspec.msgpack.Decoder(Record)


def monitors_of(record: Record) -> Collection[str]:
    """Those that it is for."""
    return record.positions if isinstance(record, Progress) else [record.monitor]


def partition_of(monitor: str, partitions: int) -> int:
    """Where a monitor's sums go, and what it has learnt is stored."""
    return zlib.crc32(monitor.encode()) % partitions
