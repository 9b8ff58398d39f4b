"""Looks topics up, and creates those that are missing."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.kafka.connection import KafkaConfig

_POLICY = "cleanup.policy"
_REFUSED_SETTINGS = (errors.PolicyViolationError.errno, errors.InvalidConfigurationError.errno)


class TopicSpec(NamedTuple):
    name: str
    partitions: int
    settings: Mapping[str, str]  # all but the clean-up policy are only wishes


class Topics:
    def __init__(self, admin: AIOKafkaAdminClient) -> None:
        self._admin = admin

    async def partition_counts(self) -> dict[str, int]:
        """Of all topics. Asking for one by name could make the broker create it."""
        topics = await self._admin.describe_topics()
        return {t["topic"]: len(t["partitions"]) for t in topics if not t["error_code"]}

    async def require(self, names: Sequence[str]) -> dict[str, int]:
        counts = await self.partition_counts()
        for name in names:
            if name not in counts:
                raise ShiftwatchError(
                    f"The topic {name!r} does not exist, or this user may not see it."
                    f"{suggestion(name, counts)} Create it, or correct `topic` in the config."
                )
        return {name: counts[name] for name in names}

    async def ensure(self, specs: Sequence[TopicSpec]) -> None:
        existing = await self.partition_counts()
        await self._check_policies([spec for spec in specs if spec.name in existing])
        for spec in specs:
            if spec.name not in existing:
                await self._create(spec)
        for _ in range(300):
            if not (missing := {spec.name for spec in specs} - existing.keys()):
                return
            await asyncio.sleep(0.1)
            existing = await self.partition_counts()
        raise ShiftwatchError(
            f"Kafka does not show the topic {min(missing)!r}, though it was created."
            " Let this user describe it, as docs/security.md says."
        )

    async def _create(self, spec: TopicSpec) -> None:
        for settings in (spec.settings, {_POLICY: spec.settings[_POLICY]}):
            topic = NewTopic(spec.name, spec.partitions, 1, topic_configs=dict(settings))
            topic.replication_factor = -1  # the broker's default, which NewTopic refuses
            _, code, *reason = (await self._admin.create_topics([topic])).topic_errors[0]
            if code not in _REFUSED_SETTINGS:
                break
        if code and code != errors.TopicAlreadyExistsError.errno:
            cause = (reason and reason[0]) or errors.for_code(code).__name__
            raise ShiftwatchError(
                f"The topic {spec.name!r} is missing, and Kafka refuses to create it"
                f" ({cause.rstrip('.')}). Have it created with {spec.partitions} partitions and"
                f" {_POLICY}={spec.settings[_POLICY]}."
            )

    async def _check_policies(self, specs: Sequence[TopicSpec]) -> None:
        """State in a topic that deletes by age would vanish in silence."""
        compacted = [spec.name for spec in specs if spec.settings[_POLICY] == "compact"]
        resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in compacted]
        for response in await self._admin.describe_configs(resources) if resources else ():
            for _, _, _, name, entries in response.resources:
                # A user who may not see the settings gets none, and is trusted.
                policy = next((entry[1] for entry in entries if entry[0] == _POLICY), "compact")
                if "compact" not in policy or ("delete" in policy and name.endswith(".changelog")):
                    raise ShiftwatchError(
                        f"The topic {name!r} has {_POLICY}={policy}, so Kafka would delete the"
                        f" records of quiet keys. Set {_POLICY}=compact on it."
                    )


@asynccontextmanager
async def open_topics(config: KafkaConfig) -> AsyncIterator[Topics]:
    admin = AIOKafkaAdminClient(**config.client_options())
    try:
        await admin.start()
        yield Topics(admin)
    finally:
        await admin.close()
