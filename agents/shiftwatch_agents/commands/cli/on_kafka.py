"""What the commands that talk to Kafka share."""

import asyncio
import re
from collections.abc import Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from shiftwatch.internal import InvalidInput, ShiftwatchError
from shiftwatch_agents.kafka.refusals import cause_of, explain_forbidden

T = TypeVar("T")


def run_on_kafka(work: Coroutine[Any, Any, T]) -> T:
    """For work that is safe to repeat."""
    try:
        return asyncio.run(work)
    except KafkaError as error:
        raise explain_forbidden(error) or ShiftwatchError(
            f"Kafka failed: {cause_of(error)}. Run the command again."
        ) from None


def check_topic_flag(topic: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", topic):
        raise InvalidInput(
            f"--topic is {topic!r}. Kafka allows up to 249 letters, digits, `.`, `_` and `-`."
        )
