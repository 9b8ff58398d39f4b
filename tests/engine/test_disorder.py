"""Late events and wrong clocks, on a simulated wall clock."""

import numpy as np
import pytest

from benchmarks.disorder.hosts import Fault, Host, monitor, requests
from benchmarks.disorder.live import MERGE_WAIT, Live, Topic
from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, Traffic, seconds_of
from shiftwatch_agents.engine.bucketing.blindness import rejects_watch
from shiftwatch_agents.engine.columns.times import SECOND

END = 70 * MINUTE
FAULT = Fault(55 * MINUTE, 65 * MINUTE)
YEAR_2099 = 4_070_908_800


def joined(*topics):
    traffics = [each.traffic for each in topics]
    by = {name: np.concatenate([each.by[name] for each in traffics]) for name in traffics[0].by}
    seconds, values = (
        np.concatenate([vars(t)[n] for t in traffics]) for n in ("seconds", "values")
    )
    rest = (np.concatenate([vars(t)[n] for t in topics]) for n in ("arrivals", "partitions"))
    return Topic(Traffic(seconds, values, by), *rest)


def run(kind, topic, until=END, tick=20, **settings):
    return Live(monitor(kind, **settings), topic, tick).until(MONDAY + until)


def finds_only_the_fault(live):
    [opened] = [each for each in live.opened() if "records" not in each.scopes[0]]
    began = seconds_of(opened.at) - MONDAY - FAULT.start
    return opened.scopes == [{"region": "0"}] and 0 < began <= 3 * MINUTE


def test_prompt_events_wait_no_longer_than_merge_wait_and_give_what_replay_gives():
    topic = requests("rate", [Host()] * 10, END, [FAULT])
    live = run("rate", topic)
    assert live.judge.wait == MERGE_WAIT * SECOND and live.late == 0
    assert live.records and live.records == topic.traffic.run(live.monitor)[: len(live.records)]


@pytest.mark.parametrize(
    ("hosts", "delay"),
    [
        ([Host(flush=30), Host(flush=60)] * 5, 60),
        ([Host(flush=60)], 60),
        ([Host(), Host(delay=180)] * 5, 180),
    ],
    ids=["agents", "one agent", "a late partition"],
)
def test_a_delay_is_learnt(hosts, delay):
    live = run("volume", requests("volume", hosts, END, [FAULT]), until=5 * MINUTE, tick=10)
    at_first, live.tick = live.late, 20
    assert live.until(MONDAY + END).late == at_first
    assert finds_only_the_fault(live) and len(live.opened()) == 1
    assert live.judge.wait < 1.4 * delay * SECOND


def test_disorder_in_a_backlog_is_waited_for_from_the_first_live_bucket():
    topic = requests("volume", [Host(flush=60)] * 20, END)
    live = Live(monitor("volume"), topic, tick=3)
    live.now = MONDAY + HOUR + 2
    assert live.until(MONDAY + HOUR + 3 * MINUTE).late == 0 and live.records == []
    assert seconds_of(live.judge.incidents.status().judged_until) > MONDAY + HOUR


def test_a_wait_is_given_up_once_events_are_prompt_again():
    topic = requests("rate", [Host(), Host()], 40 * MINUTE, rate=2)
    topic.arrivals[(topic.partitions == 1) & (topic.arrivals < MONDAY + 5 * MINUTE)] += 100
    live = run("rate", topic, until=10 * MINUTE)
    assert live.judge.wait > 60 * SECOND
    assert live.until(MONDAY + 39 * MINUTE).judge.wait == MERGE_WAIT * SECOND


@pytest.mark.parametrize(
    ("default", "settings", "longest"),
    [(600, {"max_wait": "1m"}, 60), (0, {}, MERGE_WAIT), (0, {"max_wait": "1m"}, 60)],
    ids=["max_wait", "merge_wait", "both"],
)
def test_the_wait_has_its_limit(default, settings, longest):
    topic = requests("rate", [Host(), Host(delay=70), Host(delay=200)], 10 * MINUTE)
    live = Live(monitor("rate", **settings), topic, 10, default * SECOND).until(MONDAY + 500)
    assert live.judge.wait == longest * SECOND and live.late > 500


@pytest.mark.parametrize("count", [3, 200])
def test_first_records_from_2099_are_counted_and_the_rest_is_judged(count, caplog):
    wrong = requests("rate", [Host(clock=YEAR_2099 - MONDAY)], 1, rate=1000)
    wrong.arrivals -= 20
    wrong.arrivals[count:] = np.inf
    live = run("rate", joined(wrong, requests("rate", [Host()] * 4, END, [FAULT])), tick=15)
    assert live.judge.misdated.events == count and live.late == 0
    assert finds_only_the_fault(live)
    assert ("learns anew" in caplog.text) == (count > 3)


def test_three_trial_records_do_not_shut_out_the_history_that_follows():
    trial = requests("rate", [Host(clock=7 * DAY)], 1, rate=100, partitions=1)
    trial.arrivals[:3], trial.arrivals[3:] = MONDAY + 7 * DAY, np.inf
    history = requests("rate", [Host()] * 4, END, [FAULT])
    history.arrivals[:] = MONDAY + 7 * DAY + 30
    live = run("rate", joined(trial, history), until=7 * DAY + MINUTE)
    assert live.late == 0 and finds_only_the_fault(live)


@pytest.mark.parametrize("kind", ["rate", "volume"])
@pytest.mark.parametrize("behind", [0, 365 * DAY], ids=["live", "old"])
def test_a_host_with_a_fast_clock_that_sends_bursts_harms_no_other(kind, behind):
    hosts = [Host(flush=40, clock=10 * MINUTE), *[Host()] * 9]
    topic = requests(kind, hosts, END, [Fault(FAULT.start, END)], partitions=1)
    topic.arrivals += behind
    live = run(kind, topic, until=behind + END, tick=10)
    assert live.late == 0 and finds_only_the_fault(live)
    if not behind:
        assert live.judge.misdated.scope == {"host": "0"}
        assert live.judge.misdated.describe("m").endswith("5 minutes ahead, all from host=0.")


def test_spans_that_hang_are_seen_though_they_carry_their_start_time():
    topic = requests("level", [Host()] * 4, END)
    traffic = topic.traffic
    traffic.values[(traffic.by["region"] == 0) & (traffic.seconds > MONDAY + FAULT.start)] = 30
    topic.arrivals += traffic.values
    live = run("level", topic, until=FAULT.start - MINUTE, bucket="10s")
    live.tick = 2
    assert finds_only_the_fault(live.until(MONDAY + FAULT.start + 3 * MINUTE))


def without(topic, is_lost):
    topic.arrivals[is_lost(topic.traffic.seconds - MONDAY)] = np.inf
    return topic


def blindness(live):
    found = (each for each in live.records if "records" in each.scopes[0])
    return [(r.scopes[0]["records"], r.state) for r in found if r.state != "updated"]


@pytest.mark.parametrize("kind", ["rate", "mix", "level", "volume"])
def test_a_producer_that_stops_is_an_incident_within_two_buckets(kind):
    stop, back = 30.5 * MINUTE, 36 * MINUTE
    topic = without(requests(kind, [Host()] * 2, HOUR), lambda at: (at > stop) & (at < back))
    live = run(kind, topic, until=stop + MINUTE, tick=30)
    assert blindness(live) == [] and live.judge.silent_since is None
    assert blindness(live.until(MONDAY + stop + 2 * MINUTE)) == [("missing", "opened")]
    assert live.judge.silent_since == pytest.approx((MONDAY + stop) * SECOND, abs=SECOND)
    assert live.records[-1].summary.startswith(
        "The records of m are missing, since 2025-03-03 00:3"
    )
    assert live.until(MONDAY + back + MINUTE).judge.silent_since is None
    assert blindness(live.until(MONDAY + HOUR - MINUTE))[1:] == [("missing", "resolved")]


def test_a_time_that_is_usually_quiet_is_no_incident():
    def is_lost(at):
        return (at % DAY < 8 * HOUR) | (at % DAY > 18 * HOUR) | (at > 3 * DAY + 12 * HOUR)

    topic = without(requests("rate", [Host()], 4 * DAY, partitions=1, rate=0.5), is_lost)
    live = run("rate", topic, until=3 * DAY + 2 * HOUR, tick=HOUR)
    assert blindness(live) == [] and live.judge.silent_since is None
    assert blindness(live.until(MONDAY + 3 * DAY + 13 * HOUR)) == [("missing", "opened")]


@pytest.mark.parametrize("share", [0.2, 1])
def test_events_that_no_wait_would_cover_are_an_incident(share):
    topic = requests("rate", [Host()] * 10, HOUR)
    is_late = (topic.arrivals > MONDAY + 30 * MINUTE) & (topic.traffic.by["host"] < 10 * share)
    topic.traffic.seconds[is_late] -= HOUR
    live = run("rate", topic, until=34 * MINUTE, tick=30)
    assert blindness(live) == [("late", "opened")] and len(live.opened()) == 1


def test_a_monitors_limit_is_none_for_its_rejects():
    watched = monitor("level", limit={"below": 0.5})
    assert rejects_watch(watched).settings.limit is None


def test_live_faults_are_found_while_yesterday_is_sent_again():
    again = requests("rate", [Host(clock=-DAY)] * 4, 20 * MINUTE, rate=100)
    again.arrivals += 50 * MINUTE
    live = run("rate", joined(requests("rate", [Host()] * 4, END, [FAULT]), again))
    assert finds_only_the_fault(live) and live.judge.wait == MERGE_WAIT * SECOND
    assert live.now - seconds_of(live.judge.incidents.status().judged_until) < 2 * MINUTE
