"""What each kind of webhook gets, Alertmanager's being read by the real one."""

import asyncio
import html

from msgspec.structs import replace

from shiftwatch_agents.engine.tracking.sizes import size_of
from shiftwatch_agents.notify.change_sender import post_digest
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.forms import FORMS
from shiftwatch_agents.notify.webhook import Webhook
from tests.support.kafka import wait_until
from tests.support.services import MARKUP, record

BURST = [record(n, after=0.1 + n * 7 % 500 / 1000) for n in range(500)]
ALONE = record(500, monitor="latency", after=0.02)


def post(address, form, changes):
    digest = Digest(FORMS[form].most_kept, changes)
    asyncio.run(post_digest("shop", Webhook(address, FORMS[form].path), FORMS[form], digest))


def test_slack_gets_one_change_as_one_sentence(receiver):
    post(receiver.address, "slack", [record(1)])
    assert receiver.accepted[0]["text"] == "shop: failures for k1 rose from 1% to 50%."


def test_a_key_cannot_mention_link_or_format_in_slack(receiver):
    post(receiver.address, "slack", [record(1, key=MARKUP)])
    (body,) = receiver.accepted
    assert body["mrkdwn"] is False
    assert body["text"].isprintable() and not {"<", ">"} & set(body["text"])
    assert "<!channel> <https://example.org|*pay*> &amp; \\x1b" in html.unescape(body["text"])


def test_slack_gets_a_burst_as_its_largest_changes_and_the_other_monitors(receiver):
    post(receiver.address, "slack", [*BURST, ALONE])
    first, *listed, last = receiver.accepted[0]["text"].split("\n")
    assert first == "shop: 501 changes: 500 in failures, 1 in latency."
    largest = sorted(BURST, key=lambda change: -change.after)[:9]
    assert set(listed) == {f"• {change.summary}" for change in [*largest, ALONE]}
    assert "491 more" in last


def test_long_keys_leave_slack_the_figures(receiver):
    post(receiver.address, "slack", [record(n, key="x" * 5000) for n in range(10)])
    text = receiver.accepted[0]["text"]
    assert len(text) < 4000 and text.count("rose from 1% to 50%.") == 10


def test_a_digest_is_bounded_and_the_same_however_it_is_fed():
    digest = Digest(10)
    for change in BURST:
        digest.add([change])
    assert (len(digest), len(digest.changes)) == (500, 10)
    assert digest.changes == Digest(10, BURST).changes


def test_a_mix_moves_by_the_share_that_changed_category():
    mix = replace(record(1), before={"a": 0.75, "b": 0.25}, after={"a": 0.5, "c": 0.5})
    assert size_of(mix.before, mix.after) == 0.5


def test_alertmanager_notifies_of_each_change_once_and_of_a_burst_as_one(alertmanager, receiver):
    silence = replace(record(3, type="silence", key=""), direction=None, before=None, after=None)
    changes = [record(1, key=MARKUP), record(2, key=MARKUP), silence]
    post(alertmanager.url, "alertmanager", changes)
    post(f"{alertmanager.url}/api/v2/alerts", "alertmanager", changes)
    post(f"{alertmanager.url}/", "alertmanager", [*BURST, ALONE])
    assert len(alertmanager.firing()) == 5

    wait_until(lambda: len(receiver.accepted) == 5)
    alerts = {each["labels"]["id"]: each for body in receiver.accepted for each in body["alerts"]}
    assert {alert["status"] for alert in alerts.values()} == {"firing"}
    assert alerts["id1"]["labels"] == {
        "alertname": "ShiftwatchChange", "app": "shop", "monitor": "failures", "key": MARKUP,
        "direction": "up", "id": "id1",
    }  # fmt: skip
    assert alerts["id1"]["annotations"]["summary"].isprintable()
    assert alerts["id1"]["annotations"]["after"] == "0.5"
    assert alerts["id3"]["labels"]["alertname"] == "ShiftwatchSilence"
    (digest,) = (a for a in alerts.values() if a["labels"]["alertname"] == "ShiftwatchDigest")
    assert digest["annotations"]["summary"].startswith("500 changes in failures.")
