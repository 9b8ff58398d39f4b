"""What is being tried and has not yet worked, so that no lasting failure goes unseen."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka import TopicPartition, errors

from shiftwatch_agents.kafka.refusals import cause_of

_RETRY_SECONDS = 1.0


class Aim(NamedTuple):
    """What is being tried."""

    action: str  # connect, read, write, commit, join, decode or resume
    partition: TopicPartition | None = None  # a number below 0 stands for the whole topic


@dataclass
class Obstacle:
    aim: Aim
    cause: str
    since: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.since


class Obstacles:
    """Each is entered when its first try begins, since a try that hangs never fails."""

    def __init__(self) -> None:
        self._open: dict[tuple[Aim, Hashable], Obstacle] = {}

    def begin(self, aim: Aim, cause: str, owner: Hashable = None) -> Obstacle:
        """Enters it unless it is known. `owner` tells apart two tries with the same aim."""
        return self._open.setdefault((aim, owner), Obstacle(aim, cause))

    def note(self, aim: Aim, cause: str, owner: Hashable = None) -> None:
        """As `begin`, but `cause` replaces the former one."""
        self.begin(aim, cause, owner).cause = cause

    def end(self, aim: Aim, owner: Hashable = None) -> None:
        self._open.pop((aim, owner), None)

    def aims_of(self, owner: Hashable) -> list[Aim]:
        return [aim for aim, theirs in self._open if theirs == owner]

    @contextmanager
    def trying(self, aim: Aim, cause: str) -> Iterator[Obstacle]:
        owner = object()
        try:
            yield self.begin(aim, cause, owner)
        finally:
            self.end(aim, owner)

    def lasting(self, seconds: float) -> dict[Aim, Obstacle]:
        """For each aim that has been tried for so long, its oldest obstacle."""
        newest_first = reversed(self._open.values())
        return {each.aim: each for each in newest_first if each.seconds >= seconds}


async def despite_outage(
    step: Callable[[], Awaitable[object]], obstacles: Obstacles | None = None
) -> None:
    """For steps after the probe: the settings are right, so the broker will be back."""
    with (obstacles or Obstacles()).trying(Aim("connect"), "Kafka does not answer") as obstacle:
        while True:
            try:
                await step()
                return
            except errors.KafkaError as error:
                if not error.retriable:
                    raise
                obstacle.cause = cause_of(error)
            await asyncio.sleep(_RETRY_SECONDS)
