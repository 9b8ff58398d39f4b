"""The limits of hosted services that a broker does not tell, as their documentation gives them."""

from collections.abc import Iterator, Sequence

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.topics import TopicSpec

_EVENT_HUBS_BYTES, _EVENT_HUBS_IDLE = 1_046_528, 240 * SECOND
_SERVERLESS_BYTES, _SERVERLESS_COMPACTED = 8 * 2**20, 120


def hosted_limits(kafka: KafkaConfig, specs: Sequence[TopicSpec]) -> Iterator[str]:
    """What to change, if the brokers' names are those of such a service."""
    hosts, most = " ".join(kafka.addresses).lower(), kafka.max_request_bytes or 2**31
    if ".servicebus." in hosts:
        if kafka.compression not in ("gzip", "none"):
            yield "Event Hubs takes no other compression than gzip. Set `kafka.compression: gzip`."
        if most > _EVENT_HUBS_BYTES:
            yield (
                f"Event Hubs hangs up on a request of over {_EVENT_HUBS_BYTES:,} bytes."
                " Set `kafka.max_request_bytes: 1000000`."
            )
        if kafka.idle_span >= _EVENT_HUBS_IDLE:
            yield "Event Hubs drops a connection that is idle for 240s. Set `kafka.max_idle: 180s`."
    if ".kafka-serverless." in hosts:
        if most > _SERVERLESS_BYTES:
            yield (
                "MSK Serverless takes no message of over 8 MiB."
                f" Set `kafka.max_request_bytes: {_SERVERLESS_BYTES}`."
            )
        compacted = sum(each.partitions for each in specs if each.is_compacted)
        if compacted > _SERVERLESS_COMPACTED:
            yield (
                f"This app needs {compacted} compacted partitions, and MSK Serverless allows"
                f" {_SERVERLESS_COMPACTED} in a cluster. Ask AWS to raise that quota, or read"
                " sources that have fewer partitions."
            )
