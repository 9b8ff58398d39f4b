"""Opens one of an app's output topics for a command, and says when Kafka does not answer."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, TypeVar

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.connection import probe
from shiftwatch_agents.kafka.topic_reader import TopicReader, open_topic
from shiftwatch_agents.kafka.topics import open_topics

log = logging.getLogger(__name__)

_TOPIC_WAIT_SECONDS = 10  # a worker that was started at the same moment needs a few
_CHECK_SECONDS = 10
R = TypeVar("R", ChangeRecord, IncidentRecord, ProblemRecord)


def open_reader(
    config: Config, group: str | None = None, monitors: Collection[str] = ()
) -> AbstractAsyncContextManager[TopicReader[ChangeRecord]]:
    """The changes of `monitors`, or of all. The reader stands at the topic's end."""

    def is_wanted(change: ChangeRecord) -> bool:
        return not monitors or change.monitor in monitors

    return _open(config, config.changes_topic, ChangeRecord, group, is_wanted)


def open_incidents(
    config: Config, group: str | None = None
) -> AbstractAsyncContextManager[TopicReader[IncidentRecord]]:
    """The same for all incidents. A group has one position, in the partition that workers use."""
    return _open(config, config.incidents_topic, IncidentRecord, group, is_single=bool(group))


def open_problems(
    config: Config, group: str | None = None
) -> AbstractAsyncContextManager[TopicReader[ProblemRecord]]:
    """The same for all problems."""
    return _open(config, config.problems_topic, ProblemRecord, group, is_single=bool(group))


@asynccontextmanager
async def _open(
    config: Config,
    topic: str,
    shape: type[R],
    group: str | None,
    is_wanted: Callable[[R], bool] = lambda _: True,
    is_single: bool = False,
) -> AsyncIterator[TopicReader[R]]:
    await probe(config.kafka)
    partition_count = await _partition_count(config, topic)
    async with open_topic(
        config.kafka,
        topic,
        shape,
        client_id=f"{config.app}.tail",
        partition_count=1 if is_single else partition_count,
        group=group,
        is_wanted=is_wanted,
    ) as reader:
        watching = asyncio.create_task(_report_outages(reader))
        try:
            yield reader
        finally:
            watching.cancel()


async def _report_outages(reader: TopicReader[Any]) -> None:
    """To a fetch, an outage and a quiet topic look the same."""
    answered = True
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        answers = False
        with suppress(TimeoutError):
            answers = await asyncio.wait_for(reader.is_answering(), _CHECK_SECONDS)
        if answers != answered:
            log.warning("Kafka answers again." if answers else "Kafka does not answer. Waiting.")
        answered = answers


async def _partition_count(config: Config, topic: str) -> int:
    deadline = time.monotonic() + _TOPIC_WAIT_SECONDS
    async with open_topics(config.kafka) as topics:
        while topic not in (counts := await topics.partition_counts()):
            if time.monotonic() > deadline:
                others = [name for name in counts if name.endswith(topic.removeprefix(config.app))]
                raise ShiftwatchError(
                    f"The topic {topic!r} does not exist, or this user may not see it."
                    f"{suggestion(topic, others)} `shiftwatch run` creates it: start that first."
                )
            await asyncio.sleep(0.25)
    return counts[topic]
