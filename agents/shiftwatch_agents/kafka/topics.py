"""Looks topics up, and creates those that are missing."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager
from itertools import combinations
from typing import NamedTuple

from aiokafka import errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.protocol.admin import CreateTopicsRequest, DescribeConfigsRequest

from shiftwatch.internal import ShiftwatchError, suggestion
from shiftwatch_agents.kafka.client import Client
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.metadata import TopicInfo, read_topics
from shiftwatch_agents.kafka.protocol import Metadata

log = logging.getLogger(__name__)

BROKERS_DEFAULT = -1  # as a replication factor

_POLICY, _REPLICAS, _SIZE = "cleanup.policy", "replication.factor", "max.message.bytes"
_CREATE_MS = 30_000
_REFUSED_SETTINGS = (
    errors.PolicyViolationError,
    errors.InvalidConfigurationError,
    errors.InvalidReplicationFactorError,
    errors.InvalidRequestError,  # as MSK Serverless refuses what is past its limits
)
_PASSING = (errors.NotControllerError, errors.RequestTimedOutError)


class TopicSpec(NamedTuple):
    name: str
    partitions: int
    settings: Mapping[str, str]  # all but the clean-up policy are only wishes
    replicas: int = BROKERS_DEFAULT  # a wish too; the config's `replication_factor` is a must

    @property
    def is_compacted(self) -> bool:
        return self.settings[_POLICY] == "compact"


class Topics:
    def __init__(self, client: Client, config: KafkaConfig) -> None:
        self.client, self._replicas = client, config.replication_factor
        self._most_bytes = config.max_request_bytes

    async def describe(self, with_rights: bool = False) -> dict[str, TopicInfo]:
        """All topics that this user may see."""
        topics = read_topics(await self.client.ask_any(Metadata(None, with_rights)))
        return {name: topic for name, topic in topics if not topic.error_code and topic.partitions}

    async def partition_counts(self) -> dict[str, int]:
        return {name: len(topic.partitions) for name, topic in (await self.describe()).items()}

    async def require(self, names: Sequence[str]) -> dict[str, int]:
        return require(await self.describe(), names)

    async def settings(
        self, names: Sequence[str], kind: ConfigResourceType = ConfigResourceType.TOPIC
    ) -> dict[str, dict[str, str]]:
        """A user who may not see the settings gets none."""
        if not names:
            return {}
        request = DescribeConfigsRequest([(kind, name, None) for name in names])
        is_broker = kind is ConfigResourceType.BROKER
        try:
            asking = self.client.ask(int(names[0]), request) if is_broker else None
            resources = (await (asking or self.client.ask_any(request))).resources
        except errors.IncompatibleBrokerVersion:
            resources = []
        found = {name: {each[0]: each[1] for each in entries} for *_, name, entries in resources}
        return {name: found.get(name, {}) for name in names}

    async def ensure(self, specs: Sequence[TopicSpec]) -> None:
        existing = await self.partition_counts()
        await self.check_policies([spec for spec in specs if spec.name in existing])
        for spec in specs:
            if spec.name not in existing:
                for setting, cause in (await self.create(spec)).items():
                    message = "Kafka refuses %s for the topic %s (%s), so it has the default."
                    log.warning(message, setting, spec.name, cause)
        await self.shown({spec.name for spec in specs})

    async def shown(self, created: set[str]) -> dict[str, int]:
        """As `partition_counts`, once these are among them."""
        for _ in range(300):
            existing = await self.partition_counts()
            if not (missing := created - existing.keys()):
                return existing
            await asyncio.sleep(0.1)
        raise ShiftwatchError(
            f"Kafka does not show the topic {min(missing)!r}, though it was created."
            " Let this user describe it, as docs/guides/security.md says."
        )

    async def create(self, spec: TopicSpec, only_asks: bool = False) -> dict[str, str]:
        """With as many of its wishes as Kafka takes. Returns the others, each with the cause."""
        wishes = {name: value for name, value in spec.settings.items() if name != _POLICY}
        if self._most_bytes and _SIZE in wishes:
            wishes[_SIZE] = str(min(int(wishes[_SIZE]), self._most_bytes))
        if spec.replicas != BROKERS_DEFAULT and not self._replicas:
            wishes[_REPLICAS] = str(spec.replicas)  # last, and so the last to be given up
        causes: dict[frozenset[str], str] = {}
        for dropped in _subsets(list(wishes)):
            kept = {name: value for name, value in wishes.items() if name not in dropped}
            replicas = int(kept.pop(_REPLICAS, self._replicas or BROKERS_DEFAULT))
            settings = [(_POLICY, spec.settings[_POLICY]), *kept.items()]
            topic: tuple[object, ...] = (spec.name, spec.partitions, replicas, [], settings)
            kind, causes[dropped] = await self._ask_to_create(topic, only_asks)
            if kind in (errors.NoError, errors.TopicAlreadyExistsError):
                return {f"{name}={wishes[name]}": causes[dropped - {name}] for name in dropped}
            if kind not in _REFUSED_SETTINGS:
                break
        is_about_replicas = "replica" in causes[dropped].lower()
        other = "Correct `kafka.replication_factor`, or have" if is_about_replicas else "Have"
        is_quota = kind is errors.InvalidRequestError and spec.is_compacted
        quota = " The cluster may be at its quota of compacted partitions." if is_quota else ""
        raise ShiftwatchError(
            f"The topic {spec.name!r} is missing, and Kafka refuses to create it"
            f" ({causes[dropped]}). {other} it created with {spec.partitions} partitions and"
            f" {_POLICY}={spec.settings[_POLICY]}.{quota}"
        )

    async def check_policies(self, specs: Sequence[TopicSpec]) -> None:
        """State in a topic that deletes by age would vanish in silence."""
        compacted = [spec.name for spec in specs if spec.is_compacted]
        for name, settings in (await self.settings(compacted)).items():
            policy = settings.get(_POLICY) or "compact"
            if "compact" not in policy or ("delete" in policy and name.endswith(".changelog")):
                raise ShiftwatchError(
                    f"The topic {name!r} has {_POLICY}={policy}, so Kafka would delete the"
                    f" records of quiet keys. Set {_POLICY}=compact on it."
                )

    async def _ask_to_create(self, topic: tuple[object, ...], only_asks: bool) -> tuple[type, str]:
        await self.client.force_metadata_update()
        if not (controller := self.client.cluster.controller):
            raise errors.NodeNotReadyError("the cluster has no controller")
        request = CreateTopicsRequest([topic], _CREATE_MS, only_asks)  # type: ignore[list-item]
        _, code, *reason = (await self.client.ask(controller.nodeId, request)).topic_errors[0]
        if (kind := errors.for_code(code)) in _PASSING:
            raise errors.NodeNotReadyError("the cluster's controller does not answer")
        return kind, ((reason and reason[0]) or kind.__name__).rstrip(".")


def require(existing: Mapping[str, TopicInfo], names: Sequence[str]) -> dict[str, int]:
    """How many partitions each of `names` has."""
    for name in names:
        if name not in existing:
            raise ShiftwatchError(
                f"The topic {name!r} does not exist, or this user may not see it."
                f"{suggestion(name, existing)} Create it, or correct `topic` in the config."
            )
    return {name: len(existing[name].partitions) for name in names}


@asynccontextmanager
async def open_topics(config: KafkaConfig) -> AsyncIterator[Topics]:
    client = Client(config, "shiftwatch-admin")
    try:
        await client.bootstrap()
        yield Topics(client, config)
    finally:
        await client.close()


def _subsets(names: list[str]) -> Iterator[frozenset[str]]:
    """The smallest first."""
    for size in range(len(names) + 1):
        yield from map(frozenset, combinations(names, size))
