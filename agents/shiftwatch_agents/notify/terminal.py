"""Records as lines for a terminal."""

import json
from collections.abc import Iterable

import msgspec

from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.notify.records import Record
from shiftwatch_agents.notify.text import headline, particulars


def change_line(change: ChangeRecord) -> str:
    return printable(f"{_moment(change.detected_at)}  {change.summary}")


def incident_line(incident: Record, link: str | None) -> str:
    facts = (_moment(incident.at), f"{incident.state:8}", incident.id[:8], f"{incident.severity:8}")
    return printable(
        "  ".join(filter(None, (*facts, headline(incident), particulars(incident), link)))
    )


def json_line(record: ChangeRecord | Record) -> str:
    line = msgspec.json.encode(record).decode()
    if line.isprintable():
        return line
    # JSON leaves some of a terminal's control codes as they are.
    return "".join(c if c.isprintable() else json.dumps(c)[1:-1] for c in line)


def last_and_open(records: Iterable[Record], count: int) -> list[Record]:
    """The last `count` records, after the latest of every other incident that is open."""
    records = list(records)
    last = records[-count:]
    shown = {record.id for record in last}
    others = {record.id: record for record in records if record.id not in shown}
    return [*(record for record in others.values() if record.state != "resolved"), *last]


def _moment(time: str | None) -> str:
    return (time or "")[:19].replace("T", " ")
