"""Keeps users' keys and field values as plain text in a message."""

import html
from collections.abc import Iterable

import msgspec

from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.phrases import pairs
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.problems.records import Record


def one_line(text: str, longest: int = 300) -> str:
    """A long key loses its middle, so that the sentence keeps its end."""
    text, half = printable(text), longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def headline(record: Record) -> str:
    """Most receivers show every end as a recovery, so an end that is none says so first."""
    warning = "Closed, but has not recovered: " if record.outcome == "new_normal" else ""
    return warning + record.summary


def as_json(value: object) -> str | None:
    return None if value is None else msgspec.json.encode(value).decode()


def examples(record: Record) -> str:
    return "; ".join(map(pairs, record.examples))


def particulars(record: Record) -> str:
    """What the summary leaves out: the cost, whose it is, and the examples."""
    cost = _excess(record) if isinstance(record, IncidentRecord) else ""
    return " · ".join(filter(None, (cost, pairs(record.labels), examples(record))))


def _excess(incident: IncidentRecord) -> str:
    if not (excess := incident.excess):
        return ""
    size = f"{abs(excess):,.0f}" if abs(excess) >= 1 else f"{abs(excess):.2g}"
    kind = kind_named(incident.kind)
    if not (kind.is_share or kind.is_total):
        return f"{size} events affected"
    unit = f" {incident.unit}" if incident.unit and kind.is_total else ""
    return f"{size}{unit} {'more' if excess > 0 else 'less'} than usual in all"


def for_slack(text: str) -> str:
    """Slack reads <...> as a mention or a link even with its markup off."""
    return html.escape(text, quote=False)


def slack_message(lines: Iterable[str]) -> dict[str, object]:
    text = for_slack("\n".join(lines))
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
