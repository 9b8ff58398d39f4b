"""What the glue needs from the worker."""

import asyncio
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from aiokafka import TopicPartition

from shiftwatch_agents.kafka.cluster import Fetched


class Reader(Protocol):
    """A task: one partition of a topic, with the same partition of its changelog."""

    def wanted(self) -> tuple[TopicPartition, int] | None:
        """Where to fetch next; None while it can take nothing."""

    def observe(self, fetched: Fetched) -> None:
        """Sees each answer that brings no records."""

    def restore(self, fetched: Fetched) -> None:
        """Takes records of the changelog."""

    async def take(self, fetched: Fetched) -> None:
        """Takes records of the topic."""


class TaskManager(Protocol):
    """The worker, which holds the tasks."""

    def readers(self, topic: str) -> Mapping[int, Reader]:
        """The tasks and standbys of `topic` here, by partition."""

    def assign(
        self,
        partitions: Collection[TopicPartition],
        generation: int,
        standbys: Collection[TopicPartition],
    ) -> None:
        """The group has settled, and these partitions are this worker's."""

    def cold_standbys(self) -> set[TopicPartition]:
        """Those that have yet to catch up. The group's thread asks."""

    def fail(self, error: BaseException) -> None:
        """Stop the worker. Faust would log the error and go on."""


@dataclass(frozen=True)
class Delivery:
    """The value of a Faust message."""

    fetched: Fetched
    taken: asyncio.Event = field(default_factory=asyncio.Event)
