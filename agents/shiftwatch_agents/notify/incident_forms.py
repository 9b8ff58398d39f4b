"""What each kind of webhook is sent of incidents, or of problems."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import ClassVar

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Scope
from shiftwatch_agents.engine.phrases import pairs
from shiftwatch_agents.engine.problems.records import ProblemRecord, Record
from shiftwatch_agents.notify.forms import ALERTS_PATH
from shiftwatch_agents.notify.ledger import Notice, seconds
from shiftwatch_agents.notify.records import Alert, monitors_of, noun_of
from shiftwatch_agents.notify.text import (
    as_json,
    examples,
    for_slack,
    headline,
    one_line,
    particulars,
    slack_message,
)

PAGERDUTY_ADDRESS = "https://events.pagerduty.com/v2/enqueue"
# Escaped for Slack, a character can become five, and a block holds 3,000. PagerDuty takes 1,024.
_LONGEST_SUMMARY = 560
# An alert that ran out while `tail` was down would tell people that the incident is over.
_ALERT_LIFE_SECONDS = 24 * 3600


class IncidentForm(ABC):
    most_notices: ClassVar[int] = 100  # at a time
    path: ClassVar[str] = ""  # what the address must end in

    def __init__(self, config: Config, routing_key: str = "") -> None:
        self._app, self._web, self._routing_key = config.app, config.web, routing_key

    def is_news(self, notice: Notice) -> bool:
        """If not, it is passed over."""
        return True

    @abstractmethod
    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        """The requests that tell of these, in order."""

    def repeated(self, notices: Sequence[Notice], now: float) -> object:
        """The body that reminds a forgetful service of what it was sent; None for the others."""
        return None

    def _link_to(self, record: Record) -> str | None:
        return self._web.link_to(record.id, noun_of(record))


class Plain(IncidentForm):
    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        records, noun = [notice.record for notice in notices], noun_of(notices[0].record)
        summary = headline(records[0]) if len(records) == 1 else f"{len(records)} {noun} records."
        links = {each.id: link for each in records if (link := self._link_to(each))}
        return [{"app": self._app, "summary": summary, f"{noun}s": records, "links": links}]


class Slack(IncidentForm):
    """An incoming webhook cannot edit a message, so each one names its incident."""

    most_notices = 5

    def is_news(self, notice: Notice) -> bool:
        """A problem is updated by each incident that joins it. Only another cause is told."""
        record, told = notice.record, notice.told
        if not (isinstance(record, ProblemRecord) and isinstance(told, ProblemRecord)):
            return True
        return record.state == "resolved" or notice.is_rise or _blamed(record) != _blamed(told)

    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        lines: list[str] = []
        blocks: list[object] = []
        for notice in notices:
            record = notice.record
            sentence = f"{self._lead(notice)} {_summary(record)}"
            more = list(filter(None, [one_line(particulars(record), _LONGEST_SUMMARY)]))
            name = f"{self._app} {noun_of(record)} {one_line(record.id[:8])}"
            link = self._link_to(record)
            lines += [sentence, *more, f"{name}: {link}" if link else name]
            footer = f"<{link}|{for_slack(name)}>" if link else for_slack(name)
            notes = [{"type": "mrkdwn", "text": footer, "verbatim": True}, *map(_plain_text, more)]
            blocks += [{"type": "section", "text": _plain_text(sentence)}]
            blocks += [{"type": "context", "elements": notes}]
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
    """Labels identify an alert. So a rise is a new one, as are other labels, which may route it to
    other people. All else is in the annotations.
    """

    path = ALERTS_PATH

    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        return [self.repeated(notices, now)]

    def repeated(self, notices: Sequence[Notice], now: float) -> object:
        alerts = {
            (notice.record.id, alert): self._alert(notice.record, alert, fires, now)
            for notice in notices
            for alert, fires in _alerts(notice, Alert.of(notice.record), notice.firing)
        }
        return list(alerts.values())

    def _alert(self, record: Record, alert: Alert | None, fires: bool, now: float) -> object:
        # Event time may be ahead of the clock, and an alert fires until its `endsAt`.
        start, end = max(1, min(seconds(record.started_at), now - 1)), now + _ALERT_LIFE_SECONDS
        if not fires:
            end = max(start, min(seconds(record.ended_at or record.at), now - 1))
        labels = {**dict(alert.labels), "severity": alert.severity} if alert else {}
        labels |= {"alertname": f"Shiftwatch{noun_of(record).title()}", "app": self._app}
        labels |= {"monitor": record.monitor} if isinstance(record, IncidentRecord) else {}
        body = {
            "labels": labels | {"id": record.id},
            "annotations": {"summary": _summary(record, fires), **_facts(record)},
            "startsAt": datetime.fromtimestamp(start, UTC),
            "endsAt": datetime.fromtimestamp(end, UTC),
        }
        link = self._link_to(record)
        return body | {"generatorURL": link} if link else body


class PagerDuty(IncidentForm):
    """The Events API v2.

    A second trigger notifies nobody while the alert is open, so a rise needs a key of its own. Once
    someone has resolved the alert it pages again, so other updates are not sent.
    """

    most_notices = 1

    def is_news(self, notice: Notice) -> bool:
        return bool(self.bodies([notice], 0))

    def bodies(self, notices: Sequence[Notice], now: float) -> list[object]:
        (notice,) = notices
        pages = notice.told is None or (notice.is_rise and not notice.is_unlabelled)
        firing = frozenset(Alert(each.severity) for each in notice.firing)  # a key has no labels
        return [
            self._event(notice.record, alert.severity if alert else "critical", fires)
            for alert, fires in _alerts(notice, Alert(notice.record.severity), firing)
            if pages or not fires
        ]

    def _event(self, record: Record, severity: str, fires: bool) -> object:
        # Ids are the same for the same input, so two apps could share one.
        key = "/".join([record.id, *([] if severity == "critical" else [severity]), self._app])
        labels = {"labels": record.labels} if record.labels else {}
        payload = {
            "summary": _summary(record, fires),
            "source": self._app,
            "severity": severity,
            "timestamp": record.opened_at,
            "component": one_line(", ".join(monitors_of(record))),
            "class": record.kind if isinstance(record, IncidentRecord) else "problem",
            "custom_details": {**_facts(record), **labels},
        }
        link, text = self._link_to(record), f"The {noun_of(record)} in Shiftwatch"
        return {
            "routing_key": self._routing_key,
            "dedup_key": key[:255],
            "event_action": "trigger" if fires else "resolve",
            "client": "Shiftwatch",
            "payload": payload,
            "links": [{"href": link, "text": text}] if link else [],
        }


def _alerts(
    notice: Notice, latest: Alert, firing: frozenset[Alert]
) -> list[tuple[Alert | None, bool]]:
    """Each alert, and whether it is to fire. Those that end come first, or a service might fold the
    new alert into one that is acknowledged.
    """
    is_open = notice.record.state != "resolved"
    if notice.is_unlabelled:
        return [(None, is_open)]
    if is_open:
        return [*((each, False) for each in sorted(firing - {latest})), (latest, True)]
    return [(each, False) for each in sorted(firing or {latest})]


def _plain_text(text: str) -> object:
    """Of this, Slack makes no link and no emoji."""
    return {"type": "plain_text", "text": for_slack(text), "emoji": False}


def _blamed(problem: ProblemRecord) -> object:
    return problem.causes[0].scope, problem.causes[0].deploy


def _summary(record: Record, fires: bool = True) -> str:
    is_replaced = not fires and record.state != "resolved"
    lead = f"Replaced by a {record.severity} alert: " if is_replaced else ""
    return one_line(lead + headline(record), _LONGEST_SUMMARY)


def _facts(record: Record) -> dict[str, str]:
    own = _of_problem(record) if isinstance(record, ProblemRecord) else _of_incident(record)
    common = {"examples": examples(record), "started_at": record.started_at}
    facts = own | common | {"outcome": record.outcome}
    return {name: one_line(text, 1000) for name, text in facts.items() if text}


def _of_incident(incident: IncidentRecord) -> dict[str, str | None]:
    return {
        "scope": _places(incident.scopes),
        "reason": incident.reason,
        "direction": incident.direction,
        "observed": as_json(incident.observed),
        "expected": as_json(incident.expected),
        "excess": as_json(incident.excess),
        "unit": incident.unit,
        "keys": str(incident.keys),
        "top_keys": ", ".join(incident.top_keys),
        "problem": incident.problem,
    }


def _of_problem(problem: ProblemRecord) -> dict[str, str | None]:
    deploy = problem.causes[0].deploy
    return {
        "scope": _places([problem.causes[0].scope]),
        "deploy": f"{deploy.name} to {_places([deploy.scope])} at {deploy.at}" if deploy else None,
        "causes": " ".join(f"{n}. {cause.why}" for n, cause in enumerate(problem.causes, 1)),
        "affected": "; ".join(f"{e.monitor}: {_places(e.scopes[:1])}" for e in problem.affected),
    }


def _places(scopes: list[Scope]) -> str:
    return "; ".join(pairs(scope) or "all" for scope in scopes)


INCIDENT_FORMS: dict[str, type[IncidentForm]] = {
    "json": Plain,
    "slack": Slack,
    "alertmanager": Alertmanager,
    "pagerduty": PagerDuty,
}
