"""The Kafka records of the changes topic and the rejected topic."""

from collections.abc import Sequence
from urllib.parse import quote

import msgspec
from aiokafka import TopicPartition

from shiftwatch_agents.engine.columns.events import Rejection
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.kafka.batches import Outgoing
from shiftwatch_agents.kafka.records import Records

_encode = msgspec.json.Encoder().encode
_JSON = (("content-type", b"application/json"),)
_KEPT_OF_TOO_LARGE = 400_000


def change_message(app: str, record: ChangeRecord) -> Outgoing:
    """A CloudEvent in binary mode."""
    attributes = {
        "specversion": "1.0",
        "id": record.id,
        "source": f"/shiftwatch/{app}/{quote(record.monitor, safe='')}",
        "type": f"shiftwatch.{record.type}",
        "subject": printable(record.key),
        "time": record.detected_at,
    }
    headers = [(f"ce_{name}", value.encode()) for name, value in attributes.items() if value]
    return f"{record.monitor}/{record.key}".encode(), _encode(record), [*headers, *_JSON]


def rejected_message(
    origin: TopicPartition, records: Records, rejections: Sequence[Rejection], cuts_large: bool
) -> Outgoing:
    """One record, with the reason of the first monitor that could not use it."""
    at, _, reason, detail = rejections[0]
    key, value, kept = records.keys.item(at), records.values.item(at), records.headers(at)
    added: dict[str, object] = {
        "topic": origin.topic,
        "partition": origin.partition,
        "offset": records.offsets[at],
        "timestamp": records.timestamps[at],
        "monitors": _encode([each.monitor for each in rejections]).decode(),
        "reason": reason,
        "detail": printable(detail),
    }
    size = sum(texts.ends[at] - texts.starts[at] for texts in (records.keys, records.values))
    if cuts_large and size + len(records.raw_headers.item(at) or b"") > 2 * _KEPT_OF_TOO_LARGE:
        key, value, kept = (
            key and key[:_KEPT_OF_TOO_LARGE],
            value and value[:_KEPT_OF_TOO_LARGE],
            [],
        )
        added["truncated"] = "true"
    return key, value, [*kept, *((f"shiftwatch_{n}", str(v).encode()) for n, v in added.items())]
