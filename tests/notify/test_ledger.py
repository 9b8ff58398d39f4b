"""Who is told what, and when."""

import random

import pytest
from msgspec.structs import replace

from shiftwatch_agents.notify.ledger import Ledger
from shiftwatch_agents.notify.records import Alert
from tests.notify.tailing import RELEASED
from tests.support.services import incident

NOW, HOUR, DAY = 1_700_000_000, 3600, 86_400
FR = {"country": "FR"}


class Tail:
    """A topic and its ledger. Incidents in DE are muted during the seconds `muted`."""

    def __init__(self, *records, muted=range(0), severities=("warning", "critical")):
        self.topic, self.muted, self.severities = list(records), muted, severities
        self.restart(NOW, (0, ""))

    def restart(self, now=NOW, saved=None):
        position, metadata = saved or self.saved()
        self.ledger = Ledger(
            lambda each, at: int(at) in self.muted and each.scopes == [{"country": "DE"}],
            lambda each: each.severity in self.severities,
        )
        self.ledger.restore(position, metadata)
        self.ledger.recall(enumerate(self.topic[:position]), now)
        self.ledger.add(enumerate(self.topic[position:], position))

    def saved(self):
        metadata = self.ledger.metadata()
        assert len(metadata) <= 4096
        return self.ledger.position, metadata

    def add(self, *records):
        self.ledger.add(enumerate(records, len(self.topic)))
        self.topic += records

    def post(self, now=NOW, most=None):
        notices = self.ledger.due(now)[:most]
        self.ledger.mark_posting(notices)
        self.ledger.mark_sent(notices, now)
        if not self.ledger.due(now):
            self.ledger.position = len(self.topic)
        return [f"{each.record.id} {each.record.state}" for each in notices]

    def sent(self, now=NOW):
        return [each.record for each in self.ledger.sent(now)]


def test_fresh_records_go_out_once_and_in_order():
    steps = [("a", "opened"), ("b", "opened"), ("a", "updated"), ("a", "resolved")]
    tail = Tail(*(incident(*step, NOW) for step in steps))
    assert [each.told for each in tail.ledger.due(NOW)] == [None, None, *tail.topic[::2]]
    assert tail.post() == [" ".join(step) for step in steps]
    assert tail.post() == []


def test_a_backlog_pages_only_for_what_is_still_open():
    tail = Tail(incident("a", at=NOW - 7 * DAY), incident("b", at=NOW - 6 * DAY))
    assert tail.post() == []
    doubted = tail.ledger.unconfirmed(NOW)
    tail.add(incident("a", "resolved", NOW - 60), incident("b", "updated", NOW - DAY))
    tail.add(incident("c", at=NOW - DAY))  # too late for this look at the workers
    tail.ledger.confirm(doubted)
    assert tail.post() == ["b updated"]
    assert [each.id for each in tail.ledger.unconfirmed(NOW)] == ["c"]


def test_what_was_announced_is_resolved_however_late():
    (tail := Tail(incident("a", at=NOW))).post()
    tail.restart(NOW + 9 * DAY)
    tail.add(incident("a", "updated", NOW + 60), incident("a", "resolved", NOW + DAY))
    assert [each.state for each in tail.sent(NOW + 9 * DAY)] == ["resolved"]
    assert tail.post(NOW + 9 * DAY) == ["a resolved"]


@pytest.mark.parametrize("left", [["resolved"], ["updated", "resolved"]])
def test_also_if_the_topic_has_dropped_its_beginning(left):
    assert Tail(*(incident("a", state, NOW - DAY) for state in left)).post() == ["a resolved"]


def test_a_post_that_may_have_arrived_is_followed_by_its_end():
    tail = Tail(incident("a", at=NOW))
    tail.ledger.mark_posting(tail.ledger.due(NOW))
    tail.restart(NOW + DAY)
    tail.add(incident("a", "resolved", NOW + HOUR))
    assert tail.post(NOW + DAY) == ["a resolved"]


@pytest.mark.parametrize("restarts", [False, True])
def test_what_outlasts_a_mute_is_sent_at_its_end(restarts):
    history = [incident(name, at=NOW) for name in "ab"]
    history += [incident("a", "updated", NOW + 60), incident("b", "resolved", NOW + 120)]
    tail = Tail(*history, incident("c", at=NOW, scope=FR), muted=range(NOW, NOW + 600))
    assert tail.post(NOW + 599) == ["c opened"]
    assert [each.id for each in tail.ledger.muted(NOW + 599)] == ["a"]
    if restarts:
        tail.restart(NOW + 599)
    assert tail.ledger.due(NOW + 600)[0].told is None
    assert tail.post(NOW + 600) == ["a updated"]


def test_an_incident_that_spreads_beyond_a_muted_scope_is_sent():
    spread = incident("a", "updated", NOW, scope={})
    assert Tail(incident("a", at=NOW), spread, muted=range(2 * NOW)).post() == ["a updated"]


def test_a_mute_holds_back_updates_of_a_known_incident_but_not_its_end():
    (tail := Tail(incident("a", at=NOW), muted=range(NOW + 10, NOW + HOUR))).post()
    tail.add(incident("a", "updated", NOW + 60))
    assert tail.post(NOW + 60) == []
    assert [each.state for each in tail.sent(NOW + 600)] == ["opened"]
    tail.add(incident("a", "resolved", NOW + 120))
    assert tail.post(NOW + 120) == ["a resolved"]


def test_an_end_is_repeated_for_five_minutes_and_then_forgotten():
    (tail := Tail(incident("a", at=NOW), incident("a", "resolved", NOW))).post()
    saved = tail.saved()
    tail.restart(NOW + HOUR, saved)
    assert tail.sent(NOW + HOUR) == []
    tail.restart(NOW, saved)
    assert tail.post(NOW + 299) == [] and tail.sent(NOW + 299) == tail.topic[1:]
    assert tail.post(NOW + 300) == [] and tail.sent(NOW + 300) == []
    assert tail.post(NOW + 900) == [] and tail.saved()[1] == Tail().saved()[1]


def test_the_incidents_of_a_monitor_that_left_the_config_end_once():
    tail = Tail(incident("b", at=NOW), incident("a", at=NOW, monitor="gone"), incident("c", at=NOW))
    tail.post()
    tail.add(incident("never told", at=NOW - DAY, monitor="gone"))
    for posted in (["a resolved"], [], []):
        tail.ledger.end_all_but(["failures"], NOW)
        assert tail.post() == posted and tail.post(NOW + DAY) == []
        tail.restart()


def test_a_warning_that_is_not_wanted_is_sent_from_its_rise_on():
    warnings = [incident(name, at=NOW, severity="warning") for name in "ab"]
    tail = Tail(*warnings, severities=["critical"])
    assert tail.post() == [] and tail.ledger.unconfirmed(NOW + DAY) == []
    tail.restart()
    tail.add(incident("a", "updated", NOW), incident("b", "resolved", NOW, severity="warning"))
    tail.add(incident("a", "resolved", NOW))
    assert tail.ledger.due(NOW)[0].firing == set()
    assert tail.post() == ["a updated", "a resolved"]


def test_a_change_of_what_is_wanted_leaves_no_alert_out_and_none_behind():
    tail = Tail(incident("a", at=NOW, severity="warning"), severities=["critical"])
    tail.post()
    tail.severities = ["warning", "critical"]
    tail.restart()
    assert tail.post() == ["a opened"]
    tail.severities = ["critical"]
    tail.restart()
    tail.add(*(incident("a", state, NOW, severity="warning") for state in ("updated", "resolved")))
    assert tail.post() == ["a resolved"]


def test_a_rise_that_may_have_arrived_leaves_two_alerts_to_end():
    (tail := Tail(incident("a", at=NOW, severity="warning"))).post()
    tail.add(incident("a", "updated", NOW))
    tail.ledger.mark_posting(tail.ledger.due(NOW))
    tail.restart(NOW + DAY)
    tail.add(incident("a", "resolved", NOW + HOUR))
    (notice,) = tail.ledger.due(NOW + DAY)
    assert notice.firing == {Alert("warning"), Alert("critical")}


def test_what_the_release_saved_is_neither_repeated_nor_lost():
    records = [*(incident(name, at=NOW) for name in "abc"), incident("b", "updated", NOW)]
    tail = Tail(*records, muted=range(NOW, NOW + 60))
    for saved in ((4, RELEASED), None):
        tail.restart(NOW, saved)
        assert tail.post() == [] and [each.id for each in tail.sent()] == ["a", "b"]
    tail.add(incident("a", "resolved", NOW))
    due = [(each.record.id, each.is_unlabelled) for each in tail.ledger.due(NOW + 60)]
    assert due == [("c", False), ("b", True), ("a", True)]


def test_what_the_release_had_no_room_for_is_resolved():
    tail = Tail(incident("a", at=NOW))
    tail.restart(NOW + DAY, (1, '{"told":[],"owed":[],"is_cut":true}'))
    tail.add(incident("a", "resolved", NOW + HOUR))
    assert tail.post(NOW + DAY) == ["a resolved"]


def test_offsets_that_kafka_lost_and_gave_out_again_hide_nothing():
    (tail := Tail(*(incident(name, at=NOW) for name in "abc"))).post()
    tail.restart()
    tail.topic = []
    tail.add(incident("d", at=NOW), incident("a", "resolved", NOW))
    assert tail.post(most=1) == ["d opened"]
    assert [each.record.id for each in tail.ledger.due(NOW)] == ["a"]
    tail.restart()
    assert tail.post() == ["a resolved"]


def storm(count, state, at):
    """Half of the incidents, at random, are in DE."""
    scopes = random.Random(0).choices([{"country": "DE"}, FR], k=count)
    one = incident("", state, at)
    return [replace(one, id=str(n), scopes=[scope]) for n, scope in enumerate(scopes)]


def test_a_storm_is_posted_once_through_restarts_and_a_mute():
    tail, posted = Tail(*storm(5000, "opened", NOW), muted=range(2 * NOW)), []
    tail.add(*storm(5000, "updated", NOW))
    while part := tail.post(most=1100):
        posted += part
        tail.restart()
    tail.restart(NOW + DAY)
    tail.add(*storm(5000, "resolved", NOW + HOUR))
    posted += tail.post(NOW + DAY)
    assert posted == [f"{each.id} {each.state}" for each in tail.topic if each.scopes == [FR]]


def test_beyond_the_room_for_marks_the_mute_holds_and_every_alert_ends():
    tail = Tail(*storm(25_000, "opened", NOW), muted=range(2 * NOW))
    posted = tail.post()
    tail.restart()
    assert set() < set(tail.post(most=100)) < set(posted)
    tail.add(*storm(25_000, "resolved", NOW))
    assert set(tail.post(NOW + DAY)) > {each.replace("opened", "resolved") for each in posted}


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_the_webhook_ends_up_with_what_is_open(seed):
    """Crashes before and after posts, long pauses, rises and a mute."""
    dice, now, tail = random.Random(seed), NOW, Tail(muted=range(NOW + HOUR, NOW + 3 * HOUR))
    saved, is_open, at_webhook, accepted = tail.saved(), {}, set(), set()
    for step in range(80):
        now += dice.choice([1, 60, 1200]) if step < 79 else DAY
        name = dice.choice([*sorted(is_open), f"n{step}"])
        state = dice.choice(["updated", "resolved"]) if name in is_open else "opened"
        is_open[name] = dice.choice([is_open.get(name, "warning")] * 2 + ["critical"])
        tail.add(incident(name, state, now, severity=is_open[name]))
        if state == "resolved":
            del is_open[name]
        crash = dice.choice(["no", "no", "before", "after", "down"]) if step < 79 else "no"
        if crash != "down":
            tail.ledger.confirm(tail.ledger.unconfirmed(now))
            notices = tail.ledger.due(now)[: dice.choice([1, None]) if step < 79 else None]
            tail.ledger.mark_posting(notices)
            saved = tail.saved()
            for offset, record, _, firing, _ in notices if crash != "before" else ():
                assert offset not in accepted
                assert record.state == "resolved" or now not in tail.muted
                at_webhook -= {(record.id, alert.severity) for alert in firing}
                if record.state != "resolved":
                    at_webhook.add((record.id, record.severity))
        if crash == "no":
            accepted |= {each.offset for each in notices}
            tail.post(now, len(notices))
            saved = tail.saved()
        else:
            tail.restart(now, saved)
    assert at_webhook == set(is_open.items())
