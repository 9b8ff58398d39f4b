"""What each kind of webhook is sent."""

import html
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from itertools import chain, zip_longest
from typing import NamedTuple

import msgspec

from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.notify.digest import Digest

_MOST_LISTED = 10
_LONGEST_LINE = 300
# Alertmanager never notifies of an alert that ends before its group's next turn.
_ALERT_LIFE = timedelta(hours=1)


class Form(NamedTuple):
    body: Callable[[str, Digest], object]  # given the app's name
    most_kept: int | None  # of one monitor's changes; None if each change must be sent whole
    path: str = ""  # what the address must end in


def _plain(app: str, digest: Digest) -> object:
    return {"app": app, "summary": digest.summary, "changes": digest.changes}


def _slack(app: str, digest: Digest) -> object:
    lines = [f"{app}: {digest.summary}"]
    if len(digest) > _MOST_LISTED:
        # Monitors take turns, so that a burst in one does not hide another's only change.
        turns = zip_longest(*(digest.largest(monitor) for monitor in digest.counts))
        listed = [change for change in chain(*turns) if change][:_MOST_LISTED]
        rest = f"The largest are listed; {len(digest) - len(listed):,} more are in {app}.changes."
        lines += [*(f"• {change.summary}" for change in listed), rest]
    elif len(digest) > 1:
        lines += [f"• {change.summary}" for change in digest.changes]
    # Slack reads <...> as a mention or a link even with its markup off.
    text = html.escape("\n".join(map(_line, lines)), quote=False)
    return {"text": text, "mrkdwn": False, "unfurl_links": False, "unfurl_media": False}


def _alertmanager(app: str, digest: Digest) -> object:
    alerts = []
    for monitor, count in digest.counts.items():
        changes = digest.largest(monitor)
        if count > _MOST_LISTED:
            alerts.append(_digest_alert(app, count, changes))
        else:
            alerts += [_change_alert(app, change) for change in changes]
    return alerts


def _change_alert(app: str, change: ChangeRecord) -> object:
    labels = {"key": change.key, "direction": change.direction}
    annotations = {
        "summary": _line(change.summary),
        "started_at": change.started_at,
        "detected_at": change.detected_at,
    }
    for name, value in (("before", change.before), ("after", change.after)):
        annotations[name] = None if value is None else msgspec.json.encode(value).decode()
    return _alert(change.type.capitalize(), app, change, labels, annotations)


def _digest_alert(app: str, count: int, largest: list[ChangeRecord]) -> object:
    annotations: dict[str, str | None] = {
        "summary": f"{count:,} changes in {largest[0].monitor}. All are in {app}.changes.",
        "description": "\n".join(["The largest:", *(_line(each.summary) for each in largest)]),
    }
    return _alert("Digest", app, largest[0], {}, annotations)


def _alert(
    name: str,
    app: str,
    change: ChangeRecord,
    labels: dict[str, str | None],
    annotations: dict[str, str | None],
) -> object:
    # With the id, a key's second change is a new alert, and a change posted twice is not.
    common = {"alertname": f"Shiftwatch{name}", "app": app, "monitor": change.monitor}
    now = datetime.now(UTC)  # not event time: an alert from a backlog would arrive resolved
    return {
        "labels": {k: v for k, v in (common | labels | {"id": change.id}).items() if v},
        "annotations": {k: v for k, v in annotations.items() if v},
        "startsAt": now,
        "endsAt": now + _ALERT_LIFE,
    }


def _line(text: str) -> str:
    """One line of bounded length. A long key loses its middle, and the sentence keeps its end."""
    text, half = printable(text), _LONGEST_LINE // 2
    return text if len(text) <= _LONGEST_LINE else f"{text[: half - 1]}…{text[-half:]}"


FORMS = {
    "json": Form(_plain, None),
    "slack": Form(_slack, _MOST_LISTED),
    "alertmanager": Form(_alertmanager, _MOST_LISTED, "/api/v2/alerts"),
}
