"""Who is told what, and when."""

import random

import pytest

from shiftwatch_agents.notify.ledger import Ledger
from tests.support.services import incident

NOW, HOUR, DAY = 1_700_000_000, 3600, 86_400


def ledger_of(*records, muted=range(0)):
    """Incidents in DE are muted during the seconds `muted`."""
    ledger = Ledger(lambda each, at: int(at) in muted and each.scopes == [{"country": "DE"}])
    ledger.add(records)
    return ledger


def post(ledger, now=NOW):
    notices = ledger.due(now)
    ledger.mark_posting(notices)
    ledger.mark_sent(notices, now)
    return [f"{each.record.id} {each.record.state}" for each in notices]


def restarted(ledger, history, now=NOW, **settings):
    fresh = ledger_of(**settings)
    fresh.restore({each.id: each for each in history}.values(), ledger.metadata(), now)
    return fresh


def test_fresh_records_go_out_once_and_in_order():
    steps = [("a", "opened"), ("b", "opened"), ("a", "updated"), ("a", "resolved")]
    ledger = ledger_of(*(incident(*step, NOW) for step in steps))
    assert [each.is_first for each in ledger.due(NOW)] == [True, True, False, False]
    assert post(ledger) == [" ".join(step) for step in steps]
    assert post(ledger) == []


def test_a_backlog_pages_only_for_what_is_still_open():
    ledger = ledger_of(incident("a", at=NOW - 7 * DAY), incident("b", at=NOW - 6 * DAY))
    assert post(ledger) == []
    doubted = ledger.unconfirmed(NOW)
    ledger.add([incident("a", "resolved", NOW - 60), incident("b", "updated", NOW - DAY)])
    ledger.add([incident("c", at=NOW - DAY)])  # too late for this look at the workers
    ledger.confirm(doubted)
    assert post(ledger) == ["b updated"]
    assert [each.id for each in ledger.unconfirmed(NOW)] == ["c"]


def test_what_was_announced_is_resolved_however_late():
    history = [incident("a", at=NOW)]
    post(ledger := ledger_of(*history))
    ledger = restarted(ledger, history, NOW + 9 * DAY)
    ledger.add([incident("a", "updated", NOW + 60), incident("a", "resolved", NOW + DAY)])
    assert [each.state for each in ledger.sent()] == ["resolved"]
    assert post(ledger, NOW + 9 * DAY) == ["a resolved"]


def test_also_if_the_topic_has_dropped_its_beginning():
    assert post(ledger_of(incident("a", "resolved", NOW - DAY))) == ["a resolved"]


def test_a_post_that_may_have_arrived_is_followed_by_its_end():
    ledger = ledger_of(opened := incident("a", at=NOW))
    ledger.mark_posting(ledger.due(NOW))
    ledger = restarted(ledger, [], NOW + DAY)
    ledger.add([opened, incident("a", "resolved", NOW + HOUR)])
    assert post(ledger, NOW + DAY) == ["a resolved"]


@pytest.mark.parametrize("restarts", [False, True])
def test_what_outlasts_a_mute_is_sent_at_its_end(restarts):
    muted = range(NOW, NOW + 600)
    history = [incident(name, at=NOW) for name in "ab"]
    history += [incident("a", "updated", NOW + 60), incident("b", "resolved", NOW + 120)]
    ledger = ledger_of(*history, incident("c", at=NOW, scope={"country": "FR"}), muted=muted)
    assert post(ledger, NOW + 599) == ["c opened"]
    assert [each.id for each in ledger.muted(NOW + 599)] == ["a"]
    if restarts:
        ledger = restarted(ledger, history, NOW + 599, muted=muted)
    assert ledger.due(NOW + 600)[0].is_first
    assert post(ledger, NOW + 600) == ["a updated"]


def test_an_incident_that_spreads_beyond_a_muted_scope_is_sent():
    spread = incident("a", "updated", NOW, scope={})
    assert post(ledger_of(incident("a", at=NOW), spread, muted=range(2 * NOW))) == ["a updated"]


def test_a_mute_holds_back_updates_of_a_known_incident_but_not_its_end():
    ledger = ledger_of(incident("a", at=NOW), muted=range(NOW + 10, NOW + HOUR))
    post(ledger)
    ledger.add([incident("a", "updated", NOW + 60)])
    assert post(ledger, NOW + 60) == []
    assert [each.state for each in ledger.sent()] == ["opened"]
    ledger.add([incident("a", "resolved", NOW + 120)])
    assert post(ledger, NOW + 120) == ["a resolved"]


def test_an_end_is_repeated_for_five_minutes_and_then_forgotten():
    history = [incident("a", at=NOW), incident("a", "resolved", NOW)]
    post(ledger := ledger_of(*history))
    assert restarted(ledger, history, NOW + HOUR).sent() == []
    ledger = restarted(ledger, history)
    assert post(ledger, NOW + 299) == [] and ledger.sent() == history[1:]
    assert post(ledger, NOW + 300) == [] and ledger.sent() == []
    assert ledger.metadata() == ledger_of().metadata()


def test_the_incidents_of_a_monitor_that_left_the_config_end():
    post(ledger := ledger_of(incident("a", at=NOW, monitor="gone"), incident("b", at=NOW)))
    ledger.add([incident("never told", at=NOW - DAY, monitor="gone")])
    ledger.end_all_but(["failures"], NOW)
    assert post(ledger) == ["a resolved"]


def test_more_open_incidents_than_kafka_can_note_all_resolve():
    history = [incident(str(number), at=NOW) for number in range(1000)]
    post(ledger := ledger_of(*history))
    assert len(ledger.metadata()) <= 4096
    ledger = restarted(ledger, history, NOW + DAY)
    ledger.add(incident(each.id, "resolved", NOW + HOUR) for each in history)
    assert len(post(ledger, NOW + DAY)) == 1000


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_the_webhook_ends_up_with_what_is_open(seed):
    """Crashes before and after posts, long pauses and a mute."""
    dice, now, muted = random.Random(seed), NOW, range(NOW + HOUR, NOW + 3 * HOUR)
    topic, position, saved, at_webhook, is_open = [], 0, ledger_of(), set(), set()
    metadata, read, ledger = saved.metadata(), 0, saved
    for step in range(80):
        now += dice.choice([1, 60, 1200]) if step < 79 else DAY
        name = dice.choice([*sorted(is_open), f"n{step}"])
        state = dice.choice(["updated", "resolved"]) if name in is_open else "opened"
        is_open = is_open - {name} if state == "resolved" else is_open | {name}
        topic.append(incident(name, state, now))
        crash = dice.choice(["no", "no", "before", "after", "down"]) if step < 79 else "no"
        if ledger is None or step == 0:
            ledger, read = ledger_of(muted=muted), position
            ledger.restore({r.id: r for r in topic[:position]}.values(), metadata, now)
        if crash != "down":
            ledger.add(topic[read:])
            read = len(topic)
            ledger.confirm(ledger.unconfirmed(now))
            ledger.mark_posting(notices := ledger.due(now))
            metadata = ledger.metadata()
            for _, record, _ in notices if crash != "before" else ():
                assert record.state == "resolved" or now not in muted
                (at_webhook.discard if record.state == "resolved" else at_webhook.add)(record.id)
        if crash == "no":
            ledger.mark_sent(notices, now)
            position, metadata = read, ledger.metadata()
        else:
            ledger = None
    assert at_webhook == is_open
