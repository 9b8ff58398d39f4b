"""Learns the watermarks of the source partitions that other workers own."""

import asyncio
from collections.abc import Mapping

from aiokafka import TopicPartition

from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.state.offset_metadata import read_watermark
from shiftwatch_agents.worker.task import Task

_SECONDS, _SECONDS_WHILE_HELD = 0.25, 0.02


async def follow_other_senders(
    context: Context, topic: str, tasks: Mapping[TopicPartition, Task]
) -> None:
    """Reads them from the group's offsets, for as long as it runs. `tasks` may change."""
    watermarks, group = context.watermarks[topic], context.config.app
    while True:
        own = {at.partition: task for at, task in tasks.items() if at.topic == topic}
        remote = [n for n in range(context.partition_counts[topic]) if n not in own]
        if own and remote:
            for number, each in (await context.cluster.committed(group, topic, remote)).items():
                if watermark := read_watermark(each.metadata):
                    watermarks[number] = watermark
        is_held = remote and any(task.stage.is_held for task in own.values())
        await asyncio.sleep(_SECONDS_WHILE_HELD if is_held else _SECONDS)
