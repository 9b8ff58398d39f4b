"""What each kind of webhook is sent of incidents."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import ClassVar

import msgspec

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.notify.forms import ALERTS_PATH
from shiftwatch_agents.notify.ledger import Notice, seconds
from shiftwatch_agents.notify.text import for_slack, one_line, slack_message

PAGERDUTY_ADDRESS = "https://events.pagerduty.com/v2/enqueue"
# Escaped for Slack, a character can become five, and a block holds 3,000. PagerDuty takes 1,024.
_LONGEST_SUMMARY = 560
# An alert that ran out while `tail` was down would tell people that the incident is over.
_ALERT_LIFE_SECONDS = 24 * 3600


class IncidentForm(ABC):
    most_notices: ClassVar[int] = 100  # in one body
    path: ClassVar[str] = ""  # what the address must end in

    def __init__(self, config: Config, routing_key: str = "") -> None:
        self._app, self._link_to = config.app, config.web.link_to
        self._routing_key = routing_key

    @abstractmethod
    def body(self, notices: Sequence[Notice], now: float) -> object: ...

    def repeated(self, records: Iterable[IncidentRecord], now: float) -> object:
        """The body that reminds a forgetful service of what it was sent; None for the others."""
        return None


class Plain(IncidentForm):
    def body(self, notices: Sequence[Notice], now: float) -> object:
        records = [notice.record for notice in notices]
        summary = records[0].summary if len(records) == 1 else f"{len(records)} incident records."
        links = {each.id: link for each in records if (link := self._link_to(each.id))}
        return {"app": self._app, "summary": summary, "incidents": records, "links": links}


class Slack(IncidentForm):
    """An incoming webhook cannot edit a message, so each one names its incident."""

    most_notices = 5

    def body(self, notices: Sequence[Notice], now: float) -> object:
        lines: list[str] = []
        blocks: list[object] = []
        for _, record, is_first in notices:
            sign, state = "🔴", "Open"
            if record.state == "resolved":
                sign, state = "✅", "Resolved"
            elif not is_first and record.state == "updated":
                sign, state = "🟠", "Updated"
            sentence = f"{sign} {state}: {one_line(record.summary, _LONGEST_SUMMARY)}"
            name, link = f"{self._app} incident {one_line(record.id[:8])}", self._link_to(record.id)
            lines += [sentence, f"{name}: {link}" if link else name]
            # In plain text, Slack makes no link or emoji out of a field's value.
            text = {"type": "plain_text", "text": for_slack(sentence), "emoji": False}
            footer = f"<{link}|{for_slack(name)}>" if link else for_slack(name)
            note = {"type": "mrkdwn", "text": footer, "verbatim": True}
            blocks += [{"type": "section", "text": text}, {"type": "context", "elements": [note]}]
        return slack_message(lines) | {"blocks": blocks}


class Alertmanager(IncidentForm):
    """Labels identify an alert, so all that can change is in the annotations."""

    path = ALERTS_PATH

    def body(self, notices: Sequence[Notice], now: float) -> object:
        return self.repeated({each.record.id: each.record for each in notices}.values(), now)

    def repeated(self, records: Iterable[IncidentRecord], now: float) -> object:
        return [self._alert(record, now) for record in records]

    def _alert(self, record: IncidentRecord, now: float) -> object:
        # Event time may be ahead of the clock, and an alert fires until its `endsAt`.
        start, end = max(1, min(seconds(record.started_at), now - 1)), now + _ALERT_LIFE_SECONDS
        if record.state == "resolved":
            end = max(start, min(seconds(record.ended_at or record.at), now - 1))
        labels = {"app": self._app, "monitor": record.monitor, "id": record.id}
        alert = {
            "labels": {"alertname": "ShiftwatchIncident", **labels},
            "annotations": {
                "summary": one_line(record.summary, _LONGEST_SUMMARY),
                **_facts(record),
            },
            "startsAt": datetime.fromtimestamp(start, UTC),
            "endsAt": datetime.fromtimestamp(end, UTC),
        }
        link = self._link_to(record.id)
        return alert | {"generatorURL": link} if link else alert


class PagerDuty(IncidentForm):
    """The Events API v2. A second trigger with the same `dedup_key` goes to the open alert."""

    most_notices = 1

    def body(self, notices: Sequence[Notice], now: float) -> object:
        ((_, record, _),) = notices
        # Ids are the same for the same input, so two apps could share one.
        event = {"routing_key": self._routing_key, "dedup_key": f"{record.id}/{self._app}"[:255]}
        if record.state == "resolved":
            return event | {"event_action": "resolve"}
        payload = {
            "summary": one_line(record.summary, _LONGEST_SUMMARY),
            "source": self._app,
            "severity": "critical",
            "timestamp": record.opened_at,
            "component": record.monitor,
            "class": record.kind,
            "custom_details": _facts(record),
        }
        link = self._link_to(record.id)
        links = [{"href": link, "text": "The incident in Shiftwatch"}] if link else []
        trigger = {"event_action": "trigger", "client": "Shiftwatch"}
        return {**event, **trigger, "payload": payload, "links": links}


def _facts(record: IncidentRecord) -> dict[str, str]:
    scopes = (", ".join(f"{k}={v}" for k, v in scope.items()) or "all" for scope in record.scopes)
    facts = {
        "scope": "; ".join(scopes),
        "direction": record.direction,
        "observed": record.observed is not None and msgspec.json.encode(record.observed).decode(),
        "expected": record.expected is not None and msgspec.json.encode(record.expected).decode(),
        "keys": str(record.keys),
        "top_keys": ", ".join(record.top_keys),
        "started_at": record.started_at,
        "outcome": record.outcome,
    }
    return {name: one_line(text, 1000) for name, text in facts.items() if text}


INCIDENT_FORMS: dict[str, type[IncidentForm]] = {
    "json": Plain,
    "slack": Slack,
    "alertmanager": Alertmanager,
    "pagerduty": PagerDuty,
}
