"""The requests that aiokafka lacks: those that carry topic ids and leader epochs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from io import BytesIO
from typing import Any

from aiokafka import TopicPartition
from aiokafka.errors import IncompatibleBrokerVersion
from aiokafka.protocol import fetch, metadata, types
from aiokafka.protocol.api import RequestStruct, Response

READ_UNCOMMITTED, READ_COMMITTED = 0, 1
LATEST, EARLIEST = -1, -2  # as times to look an offset up for
NO_EPOCH = -1
METADATA, FETCH, EPOCH_END = 3, 1, 23  # API keys

Versions = Mapping[int, tuple[int, int]]  # the lowest and highest that a broker takes, by API key

_CONSUMER = -1  # as a replica's id
_NO_ID = bytes(16)
_TEXT, _COMPACT_TEXT = types.String("utf-8"), types.CompactString("utf-8")
_TAGS = ("tags", types.TaggedFields)


class _Uuid(types.Bytes):
    @classmethod
    def encode(cls, value: bytes | None) -> bytes:
        return value or _NO_ID

    @classmethod
    def decode(cls, data: BytesIO) -> bytes:
        return data.read(len(_NO_ID))


def _partition_fields(array: Any) -> list[tuple[str, Any]]:
    numbers = [(name, types.Int32) for name in ("partition", "leader", "leader_epoch")]
    lists = [(name, array(types.Int32)) for name in ("replicas", "isr", "offline_replicas")]
    return [("error_code", types.Int16), *numbers, *lists]


class _MetadataResponse7(Response):
    API_KEY, API_VERSION = METADATA, 7
    _fields = metadata.MetadataResponse_v5.SCHEMA
    SCHEMA = types.Schema(
        *list(zip(_fields.names, _fields.fields, strict=True))[:-1],
        ("topics", types.Array(
            ("error_code", types.Int16), ("topic", _TEXT), ("is_internal", types.Boolean),
            ("partitions", types.Array(*_partition_fields(types.Array))),
        )),
    )  # fmt: skip


class _MetadataRequest7(metadata.MetadataRequest_v5):
    API_VERSION, RESPONSE_TYPE = 7, _MetadataResponse7  # type: ignore[assignment]


class _MetadataResponse10(Response):
    API_KEY, API_VERSION = METADATA, 10
    SCHEMA = types.Schema(
        ("throttle_time_ms", types.Int32),
        ("brokers", types.CompactArray(
            ("node_id", types.Int32), ("host", _COMPACT_TEXT), ("port", types.Int32),
            ("rack", _COMPACT_TEXT), _TAGS,
        )),
        ("cluster_id", _COMPACT_TEXT),
        ("controller_id", types.Int32),
        ("topics", types.CompactArray(
            ("error_code", types.Int16), ("topic", _COMPACT_TEXT), ("topic_id", _Uuid),
            ("is_internal", types.Boolean),
            ("partitions", types.CompactArray(*_partition_fields(types.CompactArray), _TAGS)),
            ("authorized_operations", types.Int32), _TAGS,
        )),
        ("authorized_operations", types.Int32),
        _TAGS,
    )  # fmt: skip


class _MetadataRequest10(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = METADATA, 10, _MetadataResponse10, True
    SCHEMA = types.Schema(
        ("topics", types.CompactArray(("topic_id", _Uuid), ("topic", _COMPACT_TEXT), _TAGS)),
        ("allow_auto_topic_creation", types.Boolean),
        ("include_cluster_authorized_operations", types.Boolean),
        ("include_topic_authorized_operations", types.Boolean),
        _TAGS,
    )


class Metadata:
    """Asks about `topics`, or about all if it is None. It never makes a broker create one."""

    def __init__(self, topics: Sequence[str] | None, with_rights: bool = False) -> None:
        self._topics, self._with_rights = topics, with_rights

    def prepare(self, versions: Versions) -> RequestStruct:
        older = (_MetadataRequest7, metadata.MetadataRequest_v4)
        kind = _newest(versions, _MetadataRequest10, *older)
        if kind in older:
            return kind(self._topics, False)
        named: Any = None if self._topics is None else [(None, name, {}) for name in self._topics]
        return kind(named, False, False, self._with_rights, {})


class Fetch:
    """A fetch that only the leader of the given epoch answers."""

    def __init__(
        self,
        positions: Mapping[TopicPartition, tuple[int, int, int]],  # leader epoch, offset and bytes
        wait: float,
        most_bytes: int,
        isolation: int = READ_COMMITTED,
    ) -> None:
        self._positions = positions
        self._limits = (round(wait * 1000), 1, most_bytes, isolation)

    def prepare(self, versions: Versions) -> RequestStruct:
        positions = self._positions.items()
        if versions.get(FETCH, (0, 0))[1] < fetch.FetchRequest_v10.API_VERSION:
            plain = by_topic((at, (offset, size)) for at, (_, offset, size) in positions)
            return fetch.FetchRequest(*self._limits, plain).prepare(dict(versions))
        kind = _newest(versions, fetch.FetchRequest_v11, fetch.FetchRequest_v10)
        topics = by_topic((at, (*place, -1, size)) for at, (*place, size) in positions)
        no_session, rack = (0, -1), [""] if kind is fetch.FetchRequest_v11 else []
        return kind(_CONSUMER, *self._limits, *no_session, topics, [], *rack)


class _EpochEndResponse(Response):
    API_KEY, API_VERSION = EPOCH_END, 3
    SCHEMA = types.Schema(
        ("throttle_time_ms", types.Int32),
        ("topics", types.Array(("topic", _TEXT), ("partitions", types.Array(
            ("error_code", types.Int16), ("partition", types.Int32),
            ("leader_epoch", types.Int32), ("end_offset", types.Int64),
        )))),
    )  # fmt: skip


class _EpochEndRequest(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = EPOCH_END, 3, _EpochEndResponse
    SCHEMA = types.Schema(
        ("replica_id", types.Int32),
        ("topics", types.Array(("topic", _TEXT), ("partitions", types.Array(
            ("partition", types.Int32), ("current_leader_epoch", types.Int32),
            ("leader_epoch", types.Int32),
        )))),
    )  # fmt: skip


class EpochEnd:
    """OffsetForLeaderEpoch: where the records of `epoch` end in the present leader's log."""

    def __init__(self, partition: TopicPartition, leader_epoch: int, epoch: int) -> None:
        self._topics = by_topic([(partition, (leader_epoch, epoch))])

    def prepare(self, versions: Versions) -> RequestStruct:
        return _newest(versions, _EpochEndRequest)(_CONSUMER, self._topics)


def by_topic(entries: Iterable[tuple[TopicPartition, tuple[Any, ...]]]) -> list[Any]:
    """Details of partitions, nested as requests hold them."""
    topics = defaultdict(list)
    for partition, details in entries:
        topics[partition.topic].append((partition.partition, *details))
    return list(topics.items())


def error_codes(response: Any) -> set[int]:
    """Of a coordinator's answer, which has one for itself, or one that ends each partition's."""
    topics = getattr(response, "errors", None) or getattr(response, "topics", ())
    codes = {entry[-1] for _, partitions in topics for entry in partitions}
    return codes | {getattr(response, "error_code", 0)}


def _newest(versions: Versions, *kinds: type[RequestStruct]) -> type[RequestStruct]:
    lowest, highest = versions.get(kinds[0].API_KEY, (0, -1))
    for kind in kinds:
        if lowest <= kind.API_VERSION <= highest:
            return kind
    raise IncompatibleBrokerVersion(f"request {kinds[0].API_KEY} in a version that we speak")
