"""A broker's answer to a fetch, for one partition."""

import asyncio
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.frames import WORTH_A_THREAD
from shiftwatch_agents.kafka.metadata import Leadership
from shiftwatch_agents.kafka.protocol import NO_EPOCH
from shiftwatch_agents.kafka.records import Records, UnreadableBatch, read_records
from shiftwatch_agents.kafka.refusals import describe

_HEAD = struct.Struct(">qii27xq")  # offset, length, leader epoch and producer
_LENGTH_END = 12


class Fetched(NamedTuple):
    partition: TopicPartition
    start: int
    records: Records | None  # None if the partition has no offset `start`
    end: int  # of what can be read
    written: int  # the end with open transactions
    asked_at: float
    answered_at: float
    leadership: Leadership = Leadership()  # under which it was read
    epoch: int = NO_EPOCH  # the leader epoch of its last batch


class BatchHead(NamedTuple):
    offset: int
    epoch: int
    producer: int


def batch_heads(raw: bytes) -> Iterator[BatchHead]:
    at = 0
    while at + _HEAD.size <= len(raw):
        offset, length, epoch, producer = _HEAD.unpack_from(raw, at)
        yield BatchHead(offset, epoch, producer)
        at += _LENGTH_END + max(length, 0)


def last_epoch(raw: bytes, stop: int, leader_epoch: int) -> int:
    """The leader epoch of the last batch that starts before the offset `stop`."""
    epoch = NO_EPOCH
    for head in batch_heads(raw):
        if head.offset >= stop or epoch == leader_epoch:  # epochs only rise
            break
        epoch = head.epoch
    return epoch if epoch <= leader_epoch else NO_EPOCH  # a mirror may keep another cluster's


async def with_records(answers: list[tuple[Fetched, list[Any]]]) -> list[Fetched]:
    """Each comes with the fields of its partition's answer after the last stable offset.

    Large answers are checked and inflated in threads, side by side with the tracking.
    """
    if sum(len(details[-1] or b"") for _, details in answers) < WORTH_A_THREAD:
        return _all_read(answers)
    halves = (asyncio.to_thread(_all_read, answers[first::2]) for first in range(2))
    return [each for half in await asyncio.gather(*halves) for each in half]


def _all_read(answers: list[tuple[Fetched, list[Any]]]) -> list[Fetched]:
    return [_read(*each) for each in answers]


@cache
def _no_records() -> Records:
    return read_records(b"", 0)


def _read(fetched: Fetched, details: list[Any]) -> Fetched:
    raw, aborted = (
        details[-1] or b"",
        next((each for each in details if isinstance(each, list)), []),
    )
    if not raw:  # as most partitions of an idle worker have
        nothing = replace(_no_records(), start=fetched.start, stop=fetched.start)
        return fetched._replace(records=nothing)
    try:
        records = read_records(raw, fetched.start, aborted)
    except UnreadableBatch as error:
        raise ShiftwatchError(
            f"Cannot read {describe(fetched.partition)}: {error}."
            " Restore the partition, or reset the group's offset past that batch."
        ) from None
    epoch = last_epoch(raw, records.stop, fetched.leadership.epoch)
    return fetched._replace(records=records, epoch=epoch)
