"""`shiftwatch tail --problems`, and labels, on a real broker with records that the tests write."""

import html
import time

import msgspec
import pytest
from confluent_kafka import Consumer, TopicPartition

from tests.notify.tailing import MONITORS, App
from tests.notify.test_tail_incidents import PAGE, PAGERDUTY, WEEK, events, post
from tests.support.kafka import create_topic, free_port, produce, wait_until
from tests.support.services import MARKUP, incident, problem

LABELS = [
    {"scope": {"country": "DE"}, "set": {"team": "money", "tier": "one"}},
    {"scope": {"country": "FR"}, "set": {"team": "edge"}},
    {"scope": {"country": "NO"}, "set": {"team": "north"}},
]
SECTIONS = {"web": PAGE, "labels": LABELS, "problems": True}
MONEY, EDGE = LABELS[0]["set"], LABELS[1]["set"]
DEPLOY = {"name": "2.4.1", "scope": {"country": "DE"}, "at": "2023-11-15T11:58:00Z"}


@pytest.fixture
def app(brokers, name, tmp_path, request):
    app = App(brokers, name, tmp_path, getattr(request, "param", "problems"))
    app.configure(**SECTIONS)
    create_topic(brokers, app.topic, 1)
    return app


def parts():
    cause = incident("c", labels=MONEY, examples=[{"trace_id": "4bf92f"}, {"trace_id": MARKUP}])
    return cause, incident("e", monitor="orders", scope={"country": "FR"}, labels=EDGE)


def spreading():
    """It opens, reaches another monitor, and ends."""
    cause, effect = parts()
    later = [problem("p", cause, effect, state=s, deploy=DEPLOY) for s in ("updated", "resolved")]
    return [problem("p", cause, deploy=DEPLOY), *later]


def blamed_anew():
    """Its effect is seen first."""
    cause, effect = parts()
    later = [problem("p", cause, effect, state=state) for state in ("updated", "resolved")]
    return [problem("p", effect), *later]


def one_at_a_time(app, records, *flags, hook):
    """With a restart after each."""
    for record in records:
        app.publish([record])
        post(app, *flags, hook=hook)
        yield record


def test_alertmanager_has_one_alert_with_labels_the_cause_and_examples(app, alertmanager, receiver):
    sent = one_at_a_time(app, spreading(), "--format", "alertmanager", hook=alertmanager.url)
    next(sent), wait_until(receiver.notices), next(sent)
    (alert,) = alertmanager.firing()
    own = {"alertname": "ShiftwatchProblem", "app": app.name, "id": "p", "severity": "critical"}
    assert alert["labels"] == own | MONEY
    facts = alert["annotations"]
    assert facts["deploy"] == "2.4.1 to country=DE at 2023-11-15T11:58:00Z"
    assert facts["affected"] == "failures: country=DE; orders: country=FR"
    assert facts["examples"].startswith("trace_id=4bf92f; trace_id=<!channel>")
    assert facts["examples"].isprintable()
    assert alert["generatorURL"] == "https://page.example/watch/#problem=p"
    next(sent), wait_until(lambda: len(receiver.notices()) > 1)
    assert receiver.notices() == [("p", "firing"), ("p", "resolved")]


def test_alertmanager_s_alert_moves_with_the_cause_and_leaves_none_behind(app, alertmanager):
    sent = one_at_a_time(app, blamed_anew(), "--format", "alertmanager", hook=alertmanager.url)
    teams = [[each["labels"]["team"] for each in alertmanager.firing()] for _ in sent]
    assert teams == [["edge"], ["money"], []]


def test_pagerduty_is_paged_once_and_again_only_for_a_rise(app, receiver):
    cause, effect = parts()
    mild = [
        problem("p", effect, severity="warning"),
        problem("p", cause, effect, state="updated", severity="warning"),
    ]
    list(one_at_a_time(app, mild + spreading()[1:], *PAGERDUTY, hook=receiver.address))
    assert events(receiver) == ["trigger p/warning", "resolve p/warning", "trigger p", "resolve p"]
    paged = receiver.accepted[2]
    assert paged["payload"]["custom_details"]["labels"] == MONEY
    assert paged["payload"]["component"] == "failures, orders"
    assert paged["links"][0]["href"].endswith("#problem=p")


@pytest.mark.parametrize(
    ("records", "leads"),
    [(spreading, ["Open:", "Resolved:"]), (blamed_anew, ["Open:", "Updated:", "Resolved:"])],
)
def test_slack_hears_of_an_update_only_if_the_cause_is_another(app, receiver, records, leads):
    list(one_at_a_time(app, records(), "--format", "slack", hook=receiver.address))
    assert [body["blocks"][0]["text"]["text"].split()[1] for body in receiver.accepted] == leads
    link, more = receiver.accepted[-1]["blocks"][1]["elements"]
    assert link["text"] == f"<https://page.example/watch/#problem=p|{app.name} problem p>"
    assert more["type"] == "plain_text" and "<" not in more["text"] + receiver.accepted[-1]["text"]
    assert "team=money, tier=one · trace_id=4bf92f; trace_id=<!ch" in html.unescape(more["text"])


def test_each_team_gets_its_own_and_the_end_of_what_was_its_own(app, receiver):
    def posted(*labels):
        receiver.accepted.clear()
        flags = [part for label in labels for part in ("--label", label)]
        post(app, "--from-start", *flags, hook=receiver.address)
        return [each["state"] for body in receiver.accepted for each in body["problems"]]

    opened, *rest = blamed_anew()
    app.publish([opened])
    assert (posted("team=edge"), posted("team=money")) == (["opened"], [])
    app.publish(rest)
    assert (posted("team=edge"), posted("team=money")) == (["resolved"], ["updated", "resolved"])
    assert posted("team=edge", "team=money") == ["opened", "updated", "resolved"]
    assert posted("team=north") == posted("team=north", "tier=one") == []


def test_a_problem_is_muted_until_it_spreads_beyond_the_mute(app, receiver):
    app.configure(**SECTIONS, mute=[{"days": "mon-sun", "monitor": "failures"}])
    sent = one_at_a_time(app, spreading(), *PAGERDUTY, hook=receiver.address)
    assert [len(receiver.accepted) for _ in sent] == [0, 1, 2]


def test_an_old_problem_waits_until_all_findings_are_joined(app, receiver, brokers):
    source, findings = f"{app.name}-source", f"{app.topic}.findings"
    monitors = {"failures": MONITORS["failures"] | {"topic": source}}
    app.configure(monitors=monitors, problems=True, worker={"merge_wait": "50ms"})
    for topic in (source, f"{app.name}.{source}.sums", findings):
        create_topic(brokers, topic, 1)
    produce(brokers, findings, range(10))
    old = incident("i", at=time.time() - WEEK)
    app.publish([problem("over", old), problem("lasts", old)])
    workers = Consumer({"bootstrap.servers": brokers, "group.id": app.name})
    with app.follow(*PAGERDUTY, hook=receiver.address) as tail:
        tail.wait_for(lambda: f"Waiting for {findings}" in tail.err)
        app.publish([problem("over", old, state="resolved")])
        workers.commit(offsets=[TopicPartition(findings, 0, 10)], asynchronous=False)
        tail.wait_for(lambda: events(receiver))
    workers.close()
    assert events(receiver) == ["trigger lasts"]


def test_the_terminal_and_json(app):
    app.publish(records := spreading())
    lines = app.tail().stdout.splitlines()
    assert "critical  Likely cause: DE. It is opened.  team=money, tier=one · trace" in lines[0]
    assert all(line.isprintable() and line.endswith("#problem=p") for line in lines)
    printed = app.tail("--json", "--monitor", "orders").stdout.splitlines()
    assert list(map(msgspec.json.decode, printed)) == msgspec.to_builtins(records[1:])


@pytest.mark.parametrize("app", ["incidents"], indirect=True)
def test_an_incident_comes_with_its_cost_its_labels_and_examples(app, receiver):
    more = {"labels": MONEY, "examples": [{"trace_id": "4bf92f"}], "problem": "p"}
    app.publish([incident("a", kind="volume", excess=-4100.2, unit="EUR", **more), incident("b")])
    flags = ("--label", "team=money", "--format", "alertmanager")
    (line,) = app.tail("--from-start", *flags, hook=receiver.address).stdout.splitlines()
    assert "4,100 EUR less than usual in all · team=money, tier=one · trace_id=4bf92f" in line
    (alert,) = receiver.accepted[-1]
    assert alert["labels"].items() >= MONEY.items()
    facts = {"excess": "-4100.2", "unit": "EUR", "examples": "trace_id=4bf92f", "problem": "p"}
    assert alert["annotations"].items() >= facts.items()


@pytest.mark.parametrize(
    ("sections", "flags", "words"),
    [
        ({}, ["--problems"], "Add `problems: true`"),
        ({}, ["--incidents", "--label", "team=money"], "Add a `labels` section"),
        (SECTIONS, ["--problems", "--label", "team=mony"], "Did you mean 'team=money'?"),
        (SECTIONS, ["--problems", "--label", "team"], "It has: team=edge, team=money"),
        (SECTIONS, ["--label", "team=money"], "needs --incidents or --problems"),
        (SECTIONS, ["--problems", "--incidents"], "not both"),
    ],
)
def test_flags_that_would_post_nothing_are_refused(tmp_path, sections, flags, words):
    app = App(f"127.0.0.1:{free_port()}", "shop", tmp_path)
    app.configure(**sections)
    assert words in app.tail(*flags).stderr
