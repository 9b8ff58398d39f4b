"""The Kafka records of the incidents and the problems topic: CloudEvents in binary mode."""

import zlib
from urllib.parse import quote

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.kafka.batches import Outgoing


def incident_message(app: str, record: IncidentRecord) -> Outgoing:
    """Its id is the record's, since receivers drop repeated ids."""
    return _message(record, "incident", f"{app}/{quote(record.monitor, safe='')}")


def problem_message(app: str, record: ProblemRecord) -> Outgoing:
    """A monitor that is late gives a second update of one time, so the id has a checksum, too."""
    return _message(record, "problem", app, f"/{zlib.crc32(msgspec.json.encode(record)):08x}")


def _message(
    record: IncidentRecord | ProblemRecord, noun: str, source: str, checksum: str = ""
) -> Outgoing:
    headers = {
        "ce_specversion": "1.0",
        "ce_id": f"{record.id}/{record.state}/{record.at}{checksum}",
        "ce_source": f"/shiftwatch/{source}",
        "ce_type": f"shiftwatch.{noun}.{record.state}",
        "ce_subject": record.id,
        "ce_time": record.at,
        "content-type": "application/json",
    }
    encoded = [(name, value.encode()) for name, value in headers.items()]
    return record.id.encode(), msgspec.json.encode(record), encoded
