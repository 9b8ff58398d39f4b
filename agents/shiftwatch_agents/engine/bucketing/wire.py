"""The records of a sums topic, framed as those of a repartition topic are."""

import zlib
from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.bucketing.closing import Position
from shiftwatch_agents.engine.bucketing.counts import Misdated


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


Record = Sums | Counts | Progress
DECODER = msgspec.msgpack.Decoder(Record)


def partition_of(monitor: str, partitions: int) -> int:
    """Where a monitor's sums go. What it has learnt is stored there, so this may never change."""
    return zlib.crc32(monitor.encode()) % partitions
