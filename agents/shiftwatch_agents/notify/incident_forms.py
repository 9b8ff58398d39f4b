"""What each kind of webhook is sent of incidents."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import ClassVar

import msgspec

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Severity
from shiftwatch_agents.notify.forms import ALERTS_PATH
from shiftwatch_agents.notify.ledger import Notice, seconds
from shiftwatch_agents.notify.text import for_slack, headline, one_line, slack_message

PAGERDUTY_ADDRESS = "https://events.pagerduty.com/v2/enqueue"
# Escaped for Slack, a character can become five, and a block holds 3,000. PagerDuty takes 1,024.
_LONGEST_SUMMARY = 560
# An alert that ran out while `tail` was down would tell people that the incident is over.
_ALERT_LIFE_SECONDS = 24 * 3600


class IncidentForm(ABC):
    most_notices: ClassVar[int] = 100  # at a time
    path: ClassVar[str] = ""  # what the address must end in

    def __init__(self, config: Config, routing_key: str = "") -> None:
        self._app, self._link_to = config.app, config.web.link_to
        self._routing_key = routing_key

    @abstractmethod
    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        """The requests that tell of these, in order."""

    def repeated(self, notices: Sequence[Notice], now: float) -> object:
        """The body that reminds a forgetful service of what it was sent; None for the others."""
        return None


class Plain(IncidentForm):
    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        records = [notice.record for notice in notices]
        summary = headline(records[0]) if len(records) == 1 else f"{len(records)} incident records."
        links = {each.id: link for each in records if (link := self._link_to(each.id))}
        return [{"app": self._app, "summary": summary, "incidents": records, "links": links}]


class Slack(IncidentForm):
    """An incoming webhook cannot edit a message, so each one names its incident."""

    most_notices = 5

    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        lines: list[str] = []
        blocks: list[object] = []
        for notice in notices:
            record = notice.record
            sentence = f"{self._lead(notice)} {_summary(record)}"
            name, link = f"{self._app} incident {one_line(record.id[:8])}", self._link_to(record.id)
            lines += [sentence, f"{name}: {link}" if link else name]
            # In plain text, Slack makes no link or emoji out of a field's value.
            text = {"type": "plain_text", "text": for_slack(sentence), "emoji": False}
            footer = f"<{link}|{for_slack(name)}>" if link else for_slack(name)
            note = {"type": "mrkdwn", "text": footer, "verbatim": True}
            blocks += [{"type": "section", "text": text}, {"type": "context", "elements": [note]}]
        return [slack_message(lines) | {"blocks": blocks}]

    def _lead(self, notice: Notice) -> str:
        record = notice.record
        if record.state == "resolved":
            return "⚠️" if record.outcome == "new_normal" else "✅ Resolved:"
        if notice.is_rise:
            return "🔴 Now critical:"
        if notice.told:
            return f"🟠 Updated: [{record.severity}]"
        return f"{'🔴' if record.severity == 'critical' else '🟡'} Open: [{record.severity}]"


class Alertmanager(IncidentForm):
    """Labels identify an alert. So a rise is a new one, and all else is in the annotations."""

    path = ALERTS_PATH

    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        return [self.repeated(notices, now)]

    def repeated(self, notices: Sequence[Notice], now: float) -> object:
        alerts = {
            (notice.record.id, severity): self._alert(notice.record, severity, fires, now)
            for notice in notices
            for severity, fires in _alerts(notice)
        }
        return list(alerts.values())

    def _alert(
        self, record: IncidentRecord, severity: Severity | None, fires: bool, now: float
    ) -> object:
        # Event time may be ahead of the clock, and an alert fires until its `endsAt`.
        start, end = max(1, min(seconds(record.started_at), now - 1)), now + _ALERT_LIFE_SECONDS
        if not fires:
            end = max(start, min(seconds(record.ended_at or record.at), now - 1))
        labels = {"app": self._app, "monitor": record.monitor, "id": record.id}
        labels |= {"severity": severity} if severity else {}
        alert = {
            "labels": {"alertname": "ShiftwatchIncident", **labels},
            "annotations": {"summary": _summary(record, fires), **_facts(record)},
            "startsAt": datetime.fromtimestamp(start, UTC),
            "endsAt": datetime.fromtimestamp(end, UTC),
        }
        link = self._link_to(record.id)
        return alert | {"generatorURL": link} if link else alert


class PagerDuty(IncidentForm):
    """The Events API v2.

    A second trigger notifies nobody while the alert is open, so a rise needs a key of its own. Once
    someone has resolved the alert it pages again, so other updates are not sent.
    """

    most_notices = 1

    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        (notice,) = notices
        is_news = notice.told is None or (notice.is_rise and not notice.is_unlabelled)
        return [
            self._event(notice.record, severity or "critical", fires)
            for severity, fires in _alerts(notice)
            if is_news or not fires
        ]

    def _event(self, record: IncidentRecord, severity: Severity, fires: bool) -> object:
        # Ids are the same for the same input, so two apps could share one.
        key = "/".join([record.id, *([] if severity == "critical" else [severity]), self._app])
        payload = {
            "summary": _summary(record, fires),
            "source": self._app,
            "severity": severity,
            "timestamp": record.opened_at,
            "component": record.monitor,
            "class": record.kind,
            "custom_details": _facts(record),
        }
        link = self._link_to(record.id)
        return {
            "routing_key": self._routing_key,
            "dedup_key": key[:255],
            "event_action": "trigger" if fires else "resolve",
            "client": "Shiftwatch",
            "payload": payload,
            "links": [{"href": link, "text": "The incident in Shiftwatch"}] if link else [],
        }


def _alerts(notice: Notice) -> list[tuple[Severity | None, bool]]:
    """The incident's alert of each severity, and whether it is to fire. Those that end come first,
    or a service might fold the new alert into one that is acknowledged.
    """
    severity, is_open = notice.record.severity, notice.record.state != "resolved"
    if notice.is_unlabelled:
        return [(None, is_open)]
    if is_open:
        return [*((each, False) for each in notice.firing - {severity}), (severity, True)]
    return [(each, False) for each in sorted(notice.firing or {severity})]


def _summary(record: IncidentRecord, fires: bool = True) -> str:
    is_replaced = not fires and record.state != "resolved"
    lead = f"Replaced by a {record.severity} alert: " if is_replaced else ""
    return one_line(lead + headline(record), _LONGEST_SUMMARY)


def _facts(record: IncidentRecord) -> dict[str, str]:
    scopes = (", ".join(f"{k}={v}" for k, v in scope.items()) or "all" for scope in record.scopes)
    facts = {
        "scope": "; ".join(scopes),
        "reason": record.reason,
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
