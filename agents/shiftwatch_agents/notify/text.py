"""Keeps users' keys and field values as plain text in a message."""

import html
from collections.abc import Iterable

from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.printable import printable


def one_line(text: str, longest: int = 300) -> str:
    """A long key loses its middle, so that the sentence keeps its end."""
    text, half = printable(text), longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def headline(record: IncidentRecord) -> str:
    """Most receivers show every end as a recovery, so an end that is none says so first."""
    warning = "Closed, but has not recovered: " if record.outcome == "new_normal" else ""
    return warning + record.summary


def for_slack(text: str) -> str:
    """Slack reads <...> as a mention or a link even with its markup off."""
    return html.escape(text, quote=False)


def slack_message(lines: Iterable[str]) -> dict[str, object]:
    text = for_slack("\n".join(lines))
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}
