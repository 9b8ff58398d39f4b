"""What each kind of webhook is sent of changes."""

from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sizes import in_turns
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.text import as_json, one_line, slack_message

_MOST_LISTED = 10
# Alertmanager never notifies of an alert that ends before its group's next turn.
ALERT_LIFE = timedelta(hours=1)
ALERTS_PATH = "/api/v2/alerts"


class Form(NamedTuple):
    body: Callable[[str, Digest, datetime], Any]  # given the app's name, and when it is posted
    most_kept: int | None  # of one monitor's changes; None if each change must be sent whole
    path: str = ""  # what the address must end in
    forgets: bool = False  # then its body is a list of alerts, which are sent again while they fire


def _plain(app: str, digest: Digest, now: datetime) -> object:
    return {"app": app, "summary": digest.summary, "changes": digest.changes}


def _slack(app: str, digest: Digest, now: datetime) -> object:
    lines = [f"{app}: {digest.summary}"]
    if len(digest) > _MOST_LISTED:
        # Monitors take turns, so that a burst in one does not hide another's only change.
        listed = in_turns(map(digest.largest, digest.counts))[:_MOST_LISTED]
        rest = f"The largest are listed; {len(digest) - len(listed):,} more are in {app}.changes."
        lines += [*(f"• {change.summary}" for change in listed), rest]
    elif len(digest) > 1:
        lines += [f"• {change.summary}" for change in digest.changes]
    return slack_message([one_line(line) for line in lines])


def _alertmanager(app: str, digest: Digest, now: datetime) -> object:
    alerts = []
    for monitor, count in digest.counts.items():
        changes = digest.largest(monitor)
        if count > _MOST_LISTED:
            alerts.append(_digest_alert(app, count, changes))
        else:
            alerts += [_change_alert(app, change) for change in changes]
    # Not event time: an alert from a backlog would arrive resolved.
    return [alert | {"startsAt": now, "endsAt": now + ALERT_LIFE} for alert in alerts]


def _change_alert(app: str, change: ChangeRecord) -> dict[str, object]:
    labels = {"key": change.key, "direction": change.direction}
    annotations = {
        "summary": one_line(change.summary),
        "started_at": change.started_at,
        "detected_at": change.detected_at,
        "before": as_json(change.before),
        "after": as_json(change.after),
    }
    return _alert(change.type.capitalize(), app, change, labels, annotations)


def _digest_alert(app: str, count: int, largest: list[ChangeRecord]) -> dict[str, object]:
    annotations: dict[str, str | None] = {
        "summary": f"{count:,} changes in {largest[0].monitor}. All are in {app}.changes.",
        "description": "\n".join(["The largest:", *(one_line(each.summary) for each in largest)]),
    }
    return _alert("Digest", app, largest[0], {}, annotations)


def _alert(
    name: str,
    app: str,
    change: ChangeRecord,
    labels: dict[str, str | None],
    annotations: dict[str, str | None],
) -> dict[str, object]:
    # With the id, a key's second change is a new alert, and a change posted twice is not.
    common = {"alertname": f"Shiftwatch{name}", "app": app, "monitor": change.monitor}
    return {
        "labels": {k: v for k, v in (common | labels | {"id": change.id}).items() if v},
        "annotations": {k: v for k, v in annotations.items() if v},
    }


FORMS = {
    "json": Form(_plain, None),
    "slack": Form(_slack, _MOST_LISTED),
    "alertmanager": Form(_alertmanager, _MOST_LISTED, ALERTS_PATH, forgets=True),
}
