"""Whether a position still means what it did, and where to go on if it does not.

An offset alone cannot tell: a log that lost its end, and a topic that was made anew, both use the
same offsets again. The topic's id shows the second. The first shows in the leader epoch of the last
record read: the present leader knows where that epoch's records end in its own log.
"""

from enum import Enum, auto
from typing import NamedTuple

from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.protocol import NO_EPOCH


class Position(NamedTuple):
    offset: int
    epoch: int = NO_EPOCH  # the leader epoch of the record before `offset`
    topic_id: str = ""


class Log(NamedTuple):
    """What a partition's leader says of its log, when asked about a position."""

    leadership: Leadership
    first: int
    end: int
    last_epoch: int = NO_EPOCH  # the latest that it has, up to the position's
    epoch_end: int = -1  # where that one ends


class Finding(Enum):
    INTACT = auto()
    AGED_OUT = auto()
    TRUNCATED = auto()
    NEW_TOPIC = auto()


def locate(position: Position, log: Log) -> tuple[Position, Finding]:
    """The position to go on from, so that no record is read twice."""
    topic_id, leader_epoch = log.leadership
    start = Position(log.first, NO_EPOCH, topic_id)
    if position.topic_id and topic_id:
        is_new = position.topic_id != topic_id
    else:
        # A topic's epochs never fall, and only an election can shorten its log.
        had_election = leader_epoch > max(position.epoch, 0)
        has_shrunk = position.offset > log.end and not had_election
        is_new = has_shrunk or NO_EPOCH < leader_epoch < position.epoch
    if is_new:
        return start, Finding.NEW_TOPIC
    if log.epoch_end >= 0:
        if log.last_epoch != position.epoch or log.epoch_end < position.offset:
            cut = Position(log.epoch_end, log.last_epoch, topic_id)
            return (cut if cut.offset >= log.first else start), Finding.TRUNCATED
    elif position.offset > log.end:
        return Position(log.end, NO_EPOCH, topic_id), Finding.TRUNCATED
    if position.offset < log.first:
        return start, Finding.AGED_OUT
    return position._replace(topic_id=topic_id), Finding.INTACT
