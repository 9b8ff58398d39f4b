"""What would stop or weaken a worker on this cluster, found without writing to it."""

from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from typing import NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.client import CoordinationType

from shiftwatch import ShiftwatchError
from shiftwatch_agents.commands.check.hosted import hosted_limits
from shiftwatch_agents.config import Config
from shiftwatch_agents.kafka.metadata import UNKNOWN_RIGHTS, TopicInfo
from shiftwatch_agents.kafka.protocol import EPOCH_END
from shiftwatch_agents.kafka.refusals import cause_of, explain_forbidden
from shiftwatch_agents.kafka.topics import Topics, TopicSpec, open_topics
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.committer import producer_names

_TRANSACTION_APIS = {22, 24, 25, 26, 28}
_READ_AND_WRITE = 1 << 3 | 1 << 4  # by the operations' numbers in Kafka's ACLs
_INTERNAL_TOPICS = {
    "__transaction_state": "transaction.state.log.replication.factor",
    "__consumer_offsets": "offsets.topic.replication.factor",
}


class Finding(NamedTuple):
    """A missing right is never fatal: `check` may run as a user who can only read the sources."""

    text: str
    is_fatal: bool = False


async def review_cluster(config: Config) -> list[Finding]:
    """Empty if all is well, as far as this user may see."""
    try:
        async with open_topics(config.kafka) as topics:
            existing = await topics.describe(with_rights=True)
            specs = await topology.own_topics(config, topics)
            reviews = (
                _review_brokers(config, topics, existing),
                _review_topics(config, topics, existing, specs),
                _review_rights(config, topics, existing, specs),
            )
            found = [finding for review in reviews async for finding in review]
            return [*map(Finding, hosted_limits(config.kafka, specs)), *found]
    except errors.KafkaError as error:
        return [Finding(f"The cluster's settings could not be reviewed: {cause_of(error)}.")]


async def _review_brokers(
    config: Config, topics: Topics, existing: Mapping[str, TopicInfo]
) -> AsyncIterator[Finding]:
    client = topics.client
    broker, brokers = client.get_random_node() or 0, len(client.cluster.brokers())
    offered = await client.api_keys(broker)
    if not offered >= _TRANSACTION_APIS:
        yield Finding("The broker offers no transactions, and a worker needs them.", True)
    if EPOCH_END not in offered or not all(topic.id for topic in existing.values()):
        yield Finding(
            "The broker has no topic ids or no leader epochs. A worker may then miss that a topic"
            " was made anew, or has lost records."
        )
    settings = (await topics.settings([str(broker)], ConfigResourceType.BROKER))[str(broker)]
    session = round(config.worker.seconds("session_timeout") * 1000)
    least, most = (
        int(settings.get(f"group.{end}.session.timeout.ms") or session) for end in ("min", "max")
    )
    if not least <= session <= most:
        text = f"Kafka refuses `worker.session_timeout`. Set it from {least}ms to {most}ms."
        yield Finding(text, True)
    for name, setting in _INTERNAL_TOPICS.items():
        if name not in existing and (wanted := int(settings.get(setting) or 0)) > brokers:
            yield Finding(
                f"The brokers' {setting} is {wanted}, but only {brokers} of them are running."
                f" Unless {name} exists already, a worker waits for ever. Lower that setting."
            )


async def _review_topics(
    config: Config, topics: Topics, existing: Mapping[str, TopicInfo], specs: Sequence[TopicSpec]
) -> AsyncIterator[Finding]:
    present = [spec for spec in specs if spec.name in existing]
    counts = {spec.name: spec.partitions for spec in specs}
    counts |= {name: len(topic.partitions) for name, topic in existing.items()}
    try:
        await topics.check_policies(present)
        for read in topology.inputs_of(config).values():
            topology.check_partitions(read, counts)
    except ShiftwatchError as refusal:
        yield Finding(str(refusal), True)
    for spec in present:
        has, wanted = existing[spec.name].replicas, config.kafka.replication_factor or spec.replicas
        if has < wanted:
            yield Finding(
                f"The topic {spec.name!r} has a replication factor of {has}, not {wanted}."
                " Add replicas with `kafka-reassign-partitions`."
            )
    names = [name for name in topology.all_topics(config) if name in existing]
    for name, settings in (await topics.settings(names)).items():
        for text in _risks(config, name, existing[name].replicas, settings):
            yield Finding(text)
    try:
        for spec in (spec for spec in specs if spec.name not in existing):
            for setting, cause in (await topics.create(spec, only_asks=True)).items():
                yield Finding(f"Kafka will refuse {setting} for {spec.name!r} ({cause}).")
    except ShiftwatchError as refusal:
        yield Finding(str(refusal))


def _risks(config: Config, name: str, replicas: int, settings: Mapping[str, str]) -> Iterator[str]:
    if replicas > 1 and settings.get("unclean.leader.election.enable") == "true":
        yield f"The topic {name!r} allows unclean leader elections, so Kafka may lose its records."
    if (needed := int(settings.get("min.insync.replicas") or 0)) > replicas:
        yield (
            f"The topic {name!r} has min.insync.replicas={needed}, but a replication factor of"
            f" {replicas}. Kafka may refuse every write to it."
        )
    if name == config.rejected_topic and "compact" in (settings.get("cleanup.policy") or ""):
        yield f"The topic {name!r} would refuse a record without a key. Set cleanup.policy=delete."


async def _review_rights(
    config: Config, topics: Topics, existing: Mapping[str, TopicInfo], specs: Sequence[TopicSpec]
) -> AsyncIterator[Finding]:
    lacking = []
    for name in (spec.name for spec in specs if spec.name in existing):
        rights = existing[name].rights
        if rights != UNKNOWN_RIGHTS and rights & _READ_AND_WRITE != _READ_AND_WRITE:
            lacking.append(f"the topic {name}")
    first_task = TopicPartition(config.monitors[0].config.topic, 0)
    for kind, what, name in (
        (CoordinationType.GROUP, "consumer group", config.app),
        *(
            (CoordinationType.TRANSACTION, "transactional id", name)
            for name in producer_names(config.app, first_task)
        ),
    ):
        try:
            await topics.client.coordinator_lookup(kind, name)
        except errors.KafkaError as error:
            lacking += [f"the {what} {name}"] if explain_forbidden(error) else []
    if lacking:
        yield Finding(
            f"This user can run no worker, since Kafka does not let it use {', '.join(lacking)}."
            " Grant the ACLs that docs/guides/security.md lists."
        )
