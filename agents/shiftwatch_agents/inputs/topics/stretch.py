"""What a topic still holds of the time that a backtest asks for."""

import asyncio
from typing import NamedTuple

from aiokafka import TopicPartition

from shiftwatch_agents.engine.columns.times import SECOND, describe_span, rfc3339
from shiftwatch_agents.kafka.past_records import PastRecords

_LEAST_MISSING = 0.01  # the share of the time asked for that is missing


class Stretch(NamedTuple):
    offsets: dict[int, range]  # by partition; none is empty
    notes: list[str]


class _Part(NamedTuple):
    offsets: range
    begins: int | None  # the first record's timestamp, unless the partition also has older ones
    was_cut: bool  # records before that one were deleted


async def stretch_of(past: PastRecords, topic: str, since: int, now: int) -> Stretch:
    parts = await asyncio.gather(*(_part(past, each, since) for each in past.partitions(topic)))
    offsets = {number: part.offsets for number, part in enumerate(parts) if part.offsets}
    if not offsets:
        return Stretch({}, [f"{topic} has no records since {_moment(since)}."])
    enough, notes = since + _LEAST_MISSING * (now - since), []
    begins = min(part.begins or since for part in parts if part.offsets)
    cuts = [part.begins for part in parts if part.was_cut and part.begins]
    if begins > enough:
        cause = "Older ones were deleted; see its retention." if cuts else "It has no older ones."
        notes.append(
            f"{topic} holds less than was asked: its records begin at {_moment(begins)}, which is"
            f" {describe_span(max(now - begins, 0))} ago, not {describe_span(now - since)}. {cause}"
        )
    if cuts and max(cuts) > max(begins, since) + _LEAST_MISSING * (now - since):
        notes.append(
            f"Retention has left some partitions of {topic} no records before"
            f" {_moment(max(cuts))}, so a volume may seem to rise until then."
        )
    return Stretch(offsets, notes)


async def _part(past: PastRecords, partition: TopicPartition, since: int) -> _Part:
    held = await past.held(partition)
    start = await past.offset_at(partition, max(since // 1000, 0)) if held else None
    offsets = range(0) if start is None else range(start, held.stop)
    first = await past.read(partition, held) if offsets else None
    begins = int(first.timestamps[0]) * 1000 if first else since
    return _Part(offsets, begins if begins > since else None, held.start > 0)


def _moment(time: int) -> str | None:
    return rfc3339(time // SECOND * SECOND)
