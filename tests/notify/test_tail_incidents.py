"""`shiftwatch tail --incidents` on a real broker, with records that the tests write."""

import asyncio
import html
import json
import time

import msgspec
import pytest
from confluent_kafka import Consumer, TopicPartition
from msgspec.structs import replace

from shiftwatch_agents.config import load_config
from shiftwatch_agents.notify.reader import open_incidents
from tests.notify.tailing import MONITORS, RELEASED, ROUTING_KEY, App
from tests.support.kafka import create_topic, free_port, produce, wait_until
from tests.support.services import MARKUP, SECRET, incident, rfc3339

PAGE = {"public_url": "https://page.example/watch/"}
PAGERDUTY = ("--format", "pagerduty", "--routing-key-env", "KEY")
WEEK = 7 * 86_400


@pytest.fixture
def app(brokers, name, tmp_path):
    app = App(brokers, name, tmp_path, "incidents")
    app.configure(web=PAGE)
    create_topic(brokers, app.topic, 1)
    return app


def life(name="a", **fields):
    """It opens, its scope is corrected, and it ends."""
    return [
        incident(name, **fields),
        incident(name, "updated", scope={"country": MARKUP}, top_keys=[MARKUP], **fields),
        incident(name, "resolved", scope={"country": MARKUP}, **fields),
    ]


def post(app, *flags, hook):
    result = app.tail(*flags, hook=hook)
    assert result.exit_code == 0, result.output


def events(receiver):
    """PagerDuty's, with each key up to the app's name."""
    return [f"{e['event_action']} {e['dedup_key'].rpartition('/')[0]}" for e in receiver.accepted]


def rise():
    """A warning that becomes critical, and is closed although it has not recovered."""
    return [
        incident("a", severity="warning"),
        incident("a", "updated", severity="warning"),
        incident("a", "updated"),
        incident("a", "resolved", outcome="new_normal"),
    ]


def test_the_terminal_shows_what_is_open_and_the_last_ten_records(app):
    records = [incident("old"), *(each for name in "abcd" for each in life(name))]
    app.publish(records)
    first, *rest = app.tail().stdout.splitlines()
    assert first.split("  ", 1)[1] == (
        "opened    old  critical  failures for DE is opened."
        "  https://page.example/watch/#incident=old"
    )
    assert len(rest) == 10 and all(line.isprintable() for line in rest)
    lines = app.tail("--json", "--from-start").stdout.splitlines()
    assert list(map(json.loads, lines)) == msgspec.to_builtins(records)
    assert app.tail("--monitor", "orders").stdout == ""


def test_json_holds_each_record_and_is_split_if_too_large(app, receiver):
    app.publish(records := life())
    receiver.answer = lambda body: 413 if len(body["incidents"]) > 2 else 200
    for _ in range(2):
        post(app, "--from-start", hook=receiver.address)
    posted = [each for body in receiver.accepted for each in body["incidents"]]
    assert posted == msgspec.to_builtins(records)
    assert receiver.accepted[0]["links"] == {"a": "https://page.example/watch/#incident=a"}


def test_slack_gets_values_as_text_and_one_link(app, receiver):
    app.publish([*life(), incident("b", scope={"country": "&" * 5000})])
    post(app, "--from-start", "--format", "slack", hook=receiver.address)
    (body,) = receiver.accepted
    texts = [block["text"] for block in body["blocks"][::2]]
    assert [text["text"].split()[1] for text in texts] == [
        "Open:",
        "Updated:",
        "Resolved:",
        "Open:",
    ]
    assert all(text["type"] == "plain_text" and len(text["text"]) <= 3000 for text in texts)
    assert not {"<", ">"} & set(body["text"] + texts[1]["text"])
    assert "<!channel> <https://example.org|*pay*> &amp; \\x1b" in html.unescape(texts[1]["text"])
    link = f"<https://page.example/watch/#incident=a|{app.name} incident a>"
    assert body["blocks"][1]["elements"] == [{"type": "mrkdwn", "text": link, "verbatim": True}]


def test_pagerduty_gets_one_alert_and_nobody_sees_the_key(app, receiver, caplog):
    caplog.set_level("INFO")
    app.publish([*life(), incident("b", scope={"country": "x" * 5000})])
    receiver.answer = lambda body: 400
    refused = app.tail("--from-start", *PAGERDUTY, hook=receiver.address)
    assert refused.exit_code == 1 and "routing key" in refused.stderr
    receiver.answer = lambda body: 202
    post(app, *PAGERDUTY, hook=receiver.address)
    assert events(receiver) == ["trigger a", "resolve a", "trigger b"]
    assert {each["routing_key"] for each in receiver.accepted} == {ROUTING_KEY}
    opened, ended, long = receiver.accepted
    assert opened["payload"].keys() >= {"summary", "source", "severity"}
    assert ended["payload"]["summary"].isprintable() and len(long["payload"]["summary"]) <= 1024
    assert opened["links"][0]["href"] == "https://page.example/watch/#incident=a"
    assert not any(secret in refused.output + caplog.text for secret in (ROUTING_KEY, SECRET))


@pytest.mark.parametrize("ahead", [0, WEEK], ids=["now", "dated ahead"])
def test_alertmanager_has_one_alert_that_is_updated_in_place(app, alertmanager, receiver, ahead):
    def send(record):
        app.publish([record])
        post(app, "--format", "alertmanager", hook=alertmanager.url)
        return alertmanager.firing()

    opened, updated, resolved = life(at=time.time() + ahead)
    (first,) = send(opened)
    wait_until(receiver.notices)
    (second,) = send(updated)
    labels = {"alertname": "ShiftwatchIncident", "app": app.name, "monitor": "failures", "id": "a"}
    assert first["labels"] == second["labels"] == labels | {"severity": "critical"}
    assert first["annotations"]["scope"] == "country=DE"
    assert second["annotations"]["scope"].startswith("country=<!channel>")
    assert second["generatorURL"] == "https://page.example/watch/#incident=a"
    assert send(resolved) == []
    wait_until(lambda: len(receiver.notices()) > 1)
    assert receiver.notices() == [("a", "firing"), ("a", "resolved")]


def test_a_rise_pages_again_in_alertmanager_and_an_upgrade_does_not(app, alertmanager, receiver):
    def send(*records):
        app.publish(records)
        post(app, "--name", "am", "--format", "alertmanager", hook=alertmanager.url)
        return {(a["labels"]["id"], a["labels"].get("severity")) for a in alertmanager.firing()}

    def notices(count):
        wait_until(lambda: len(receiver.notices()) >= count)
        alerts = (alert for body in receiver.accepted for alert in body["alerts"])
        return {
            (a["labels"].get("severity"), a["status"]): a["annotations"]["summary"] for a in alerts
        }

    async def save_as_the_release_did():
        async with open_incidents(load_config(app.config), f"{app.name}.delivery.am") as reader:
            await reader.save([1], RELEASED)

    app.publish([incident("b")])
    asyncio.run(save_as_the_release_did())
    opened, _, risen, closed = (replace(each, id="new") for each in rise())
    assert send(opened) == {("b", None), ("new", "warning")}
    assert notices(2).keys() == {(None, "firing"), ("warning", "firing")}
    assert send(risen, incident("b", "updated")) == {("b", None), ("new", "critical")}
    assert notices(4)["warning", "resolved"].startswith("Replaced by a critical alert: ")
    assert send(closed, incident("b", "resolved")) == set()
    assert "has not recovered" in notices(6)["critical", "resolved"]
    assert len(notices(6)) == len(receiver.notices()) == 6


def test_pagerduty_is_triggered_by_a_rise_and_by_no_other_update(app, receiver):
    opened, *rest = rise()
    app.publish([opened])
    post(app, *PAGERDUTY, hook=receiver.address)
    app.publish([*rest[:2], incident("a", "updated"), rest[2]])
    answers = iter([202, 429, 202, 202])
    receiver.answer = lambda body: next(answers)
    post(app, *PAGERDUTY, hook=receiver.address)
    assert events(receiver) == ["trigger a/warning", "resolve a/warning", "trigger a", "resolve a"]
    payloads = [each["payload"] for each in receiver.accepted]
    assert [each["severity"] for each in payloads] == ["warning"] * 2 + ["critical"] * 2
    assert "has not recovered" in payloads[-1]["summary"]


def test_slack_json_and_the_terminal_tell_of_a_rise_and_of_no_recovery(app, receiver):
    app.publish(rise())
    printed = app.tail("--from-start", "--format", "slack", hook=receiver.address).stdout
    assert [block["text"]["text"] for block in receiver.accepted[0]["blocks"][::2]] == [
        "🟡 Open: [warning] failures for DE is opened.",
        "🟠 Updated: [warning] failures for DE is updated.",
        "🔴 Now critical: failures for DE is updated.",
        "⚠️ Closed, but has not recovered: failures for DE is resolved.",
    ]
    assert [line.split()[4] for line in printed.splitlines()] == ["warning"] * 2 + ["critical"] * 2
    assert "has not recovered" in printed.splitlines()[-1]
    receiver.answer = lambda body: 413 if len(body["incidents"]) > 1 else 200
    post(app, "--from-start", hook=f"{receiver.address}/json")
    assert receiver.accepted[1]["incidents"][0]["severity"] == "warning"
    assert "has not recovered" in receiver.accepted[-1]["summary"]


def test_only_critical_incidents_from_their_rise_to_their_end(app, receiver):
    app.publish([*life("mild", severity="warning"), *rise()])
    critical = ("--severity", "critical")
    post(app, "--from-start", *critical, *PAGERDUTY, hook=receiver.address)
    assert events(receiver) == ["trigger a", "resolve a"]
    shown = [line.split()[2:5] for line in app.tail(*critical).stdout.splitlines()]
    assert shown == [["updated", "a", "critical"], ["resolved", "a", "critical"]]


def test_a_storm_is_posted_once_through_a_stop_a_refusal_and_a_mute(app, receiver):
    def posted():
        return [(each["id"], each["state"]) for b in receiver.accepted for each in b["incidents"]]

    def answer_while_it_stops(body):
        if len(receiver.accepted) == 1:
            tail.terminate()
            time.sleep(0.3)
        return 200

    app.configure(mute=[{"days": "mon-sun", "scope": {"country": "DE"}}])
    places = {str(n): {"country": "FR" if n % 3 else "DE"} for n in range(900)}
    unmuted = [name for name in places if int(name) % 3]
    app.publish(incident(name, scope=scope) for name, scope in places.items())
    receiver.answer = answer_while_it_stops
    with app.follow(hook=receiver.address) as tail:
        assert tail.wait(120) == 0
    assert 200 <= len(posted()) < len(unmuted)
    receiver.answer = lambda body: 400 if len(posted()) >= 400 else 200
    assert app.tail(hook=receiver.address).exit_code == 1
    receiver.answer = lambda body: 200
    post(app, hook=receiver.address)
    app.publish(incident(name, "resolved", scope=scope) for name, scope in places.items())
    post(app, hook=receiver.address)
    assert posted() == [(name, state) for state in ("opened", "resolved") for name in unmuted]


def test_old_incidents_wait_until_the_workers_have_read_their_backlog(app, receiver, brokers):
    source, sums = f"{app.name}-source", f"{app.name}.{app.name}-source.sums"
    monitors = {"failures": MONITORS["failures"] | {"topic": source}}
    app.configure(monitors=monitors, worker={"merge_wait": "50ms"})
    for topic in (source, sums):
        create_topic(brokers, topic, 1)
        produce(brokers, topic, range(10))
    workers = Consumer({"bootstrap.servers": brokers, "group.id": app.name})
    long_ago = time.time() - WEEK
    with app.follow(*PAGERDUTY, hook=receiver.address) as tail:
        tail.wait_for(lambda: "Posting" in tail.err)
        app.publish([incident("over", at=long_ago), incident("lasts", at=long_ago)])
        tail.wait_for(lambda: "backlog" in tail.err)
        workers.commit(offsets=[TopicPartition(source, 0, 10)], asynchronous=False)
        app.publish([incident("new")])
        tail.wait_for(lambda: events(receiver) == ["trigger new"])
        app.publish([incident("over", "resolved", long_ago + 3600)])
        workers.commit(offsets=[TopicPartition(sums, 0, 10)], asynchronous=False)
        tail.wait_for(lambda: len(events(receiver)) > 1)
    workers.close()
    assert events(receiver) == ["trigger new", "trigger lasts"]


def test_a_mute_ends_by_itself_and_a_restart_forgets_nothing(app, receiver):
    app.configure(mute=[{"days": "mon-sun", "scope": {"country": "DE"}}])
    app.publish([incident("a"), incident("b"), incident("c", scope={"country": "FR"})])
    post(app, *PAGERDUTY, hook=receiver.address)
    app.publish([incident("b", "resolved")])
    post(app, *PAGERDUTY, hook=receiver.address)
    assert events(receiver) == ["trigger c"]
    app.configure(mute=[{"until": rfc3339(until := int(time.time()) + 4)}])
    with app.follow(*PAGERDUTY, hook=receiver.address) as tail:
        tail.wait_for(lambda: len(events(receiver)) > 1)
    assert time.time() >= until and events(receiver) == ["trigger c", "trigger a"]


def test_a_monitor_that_left_the_config_leaves_no_alert(app, receiver):
    app.publish([incident("a")])
    post(app, *PAGERDUTY, hook=receiver.address)
    app.configure(monitors={"orders": MONITORS["orders"]})
    for _ in range(2):
        post(app, *PAGERDUTY, hook=receiver.address)
    assert events(receiver) == ["trigger a", "resolve a"]


@pytest.mark.parametrize(
    ("monitor", "flags", "words"),
    [("refunds", ["--incidents"], "`incidents: true`"), ("orders", [], "Add --incidents")],
)
def test_a_topic_that_would_stay_empty_is_not_followed(tmp_path, monitor, flags, words):
    app = App(f"127.0.0.1:{free_port()}", "shop", tmp_path)
    app.configure(monitors={monitor: MONITORS[monitor]})
    assert words in app.tail(*flags).stderr
