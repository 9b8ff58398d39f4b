"""The Kafka records of the incidents topic."""

from urllib.parse import quote

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.kafka.batches import Outgoing


def incident_message(app: str, record: IncidentRecord) -> Outgoing:
    """A CloudEvent in binary mode. Its id is the record's, since receivers drop repeated ids."""
    headers = {
        "ce_specversion": "1.0",
        "ce_id": f"{record.id}/{record.state}/{record.at}",
        "ce_source": f"/shiftwatch/{app}/{quote(record.monitor, safe='')}",
        "ce_type": f"shiftwatch.incident.{record.state}",
        "ce_subject": record.id,
        "ce_time": record.at,
        "content-type": "application/json",
    }
    encoded = [(name, value.encode()) for name, value in headers.items()]
    return record.id.encode(), msgspec.json.encode(record), encoded
