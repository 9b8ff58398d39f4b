"""The records of a sums topic, framed as those of a repartition topic are."""

import msgspec

from shiftwatch_agents.engine.bucketing.closing import Position
from shiftwatch_agents.engine.bucketing.watching import Part


class Sums(msgspec.Struct, tag="sums", frozen=True):
    """Sums of one monitor from one sender."""

    monitor: str
    fingerprint: bytes
    part: Part


class Progress(msgspec.Struct, tag="progress", frozen=True):
    """How far a sender has come, once the sums before this record are counted."""

    source: int
    sources: int
    positions: dict[str, tuple[bytes, Position]]  # by monitor, with its fingerprint


DECODER = msgspec.msgpack.Decoder(Sums | Progress)
