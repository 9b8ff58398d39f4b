"""Records as lines for a terminal."""

from collections.abc import Iterable

from shiftwatch_agents.engine.phrases import moment
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.problems.records import Record
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.notify.text import headline, particulars


def change_line(change: ChangeRecord) -> str:
    return printable(f"{moment(change.detected_at)}  {change.summary}")


def incident_line(incident: Record, link: str | None) -> str:
    facts = (moment(incident.at), f"{incident.state:8}", incident.id[:8], f"{incident.severity:8}")
    return printable(
        "  ".join(filter(None, (*facts, headline(incident), particulars(incident), link)))
    )


def last_and_open(records: Iterable[Record], count: int) -> list[Record]:
    """The last `count` records, after the latest of every other incident that is open."""
    records = list(records)
    last = records[-count:]
    shown = {record.id for record in last}
    others = {record.id: record for record in records if record.id not in shown}
    return [*(record for record in others.values() if record.state != "resolved"), *last]
