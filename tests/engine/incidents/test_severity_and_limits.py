import numpy as np
import pytest

from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, Traffic, histories, monitor_of
from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.incidents.tracker import IncidentTracker
from tests.engine.incidents.test_life_cycle import Payments, minute_of
from tests.engine.incidents.test_real_fleets import during, opened_at

pytestmark = pytest.mark.filterwarnings("error")


def failures(seconds, shares, tracker=None, **settings):
    failed = np.random.default_rng(1).binomial(200, shares)
    traffic = Traffic(MONDAY + seconds, failed, out_of=np.full(len(failed), 200))
    return traffic.run(monitor_of("rate", settings, out_of="n"), tracker)


def test_a_warning_that_becomes_clear_is_told_again_and_stays_critical():
    seconds = np.arange(0, 30 * HOUR, MINUTE)
    shares = 0.01 + np.clip((seconds - 24 * HOUR) / HOUR, 0, 3) * 0.02 * (seconds < 28 * HOUR)
    [history] = histories(failures(seconds, shares))
    severities = [each.severity for each in history]
    assert severities[0] == "warning" and set(severities[1:]) == {"critical"}
    assert [history[1].state, history[-1].state] == ["updated", "resolved"]


def test_a_lasting_fault_says_that_it_has_not_recovered_and_with_a_limit_stays_open():
    seconds = np.arange(0, 6 * DAY, MINUTE)
    shares = np.where(during(seconds, 2 * DAY, 3 * DAY), 0.08, 0.01)
    [[*_, last]] = histories(failures(seconds, shares))
    assert last.outcome == "new_normal" and "has not recovered" in last.summary
    [history] = histories(failures(seconds, shares, limit={"above": "5%", "for": "5m"}))
    assert (history[-1].outcome, history[-1].ended_at) == ("recovered", "2025-03-08T00:00:00Z")
    assert (history[-1].reason, history[-1].severity) == ("limit", "critical")
    assert "above the limit of 5%" in history[-2].summary


def test_a_nightly_peak_is_learnt_and_drawn_unless_it_breaks_a_limit():
    seconds = np.arange(0, 10 * DAY, MINUTE)
    shares = np.where(during(seconds % DAY, 3 * HOUR, HOUR) & (seconds > DAY), 0.2, 0.01)
    assert len(opened_at(failures(seconds, shares, limit={"above": 0.05}))) == 9
    shares[during(seconds, 9 * DAY + 4.5 * HOUR, HOUR)] = 0.2
    tracker = IncidentTracker(monitor_of("rate", {}, out_of="n"))
    found = opened_at(failures(seconds, shares, tracker))
    assert [at // DAY for at in found] == [1, 2, 9]
    assert max(tracker.details()[-1].chart.expected) == pytest.approx(0.2, rel=0.2)


def test_a_limit_needs_no_learning_and_waits_for_its_span():
    values = np.full(40, 0.95)
    values[2:5] = values[10:] = 0.2
    monitor = monitor_of("level", {"limit": {"below": 0.5, "for": "5m"}})
    [opened] = Traffic(MONDAY + MINUTE * np.arange(40), values).run(monitor)
    assert (opened.at, opened.direction, opened.reason) == ("2025-03-03T00:15:00Z", "down", "limit")
    assert opened.observed == pytest.approx(0.2)


def test_a_limit_holds_for_each_scope_but_not_against_chance():
    p = Payments()
    assert p.failing(p.during(0, 0), limit={"above": "5%"}) == []
    [history] = histories(p.failing(p.processor == "c", chance=0.15, limit={"above": "10%"}))
    assert history[-1].scopes == [{"processor": "c"}] and history[-1].state != "resolved"
    assert minute_of(history[0].at) < -220


@pytest.mark.parametrize(
    ("kind", "limit", "cause"),
    [
        ("rate", {}, "either `above` or `below`"),
        ("rate", {"above": 0.5, "below": 0.1}, "either `above` or `below`"),
        ("rate", {"above": "high"}, "must be a number or a percentage"),
        ("rate", {"above": 5}, "between 0 and 1"),
        ("rate", {"above": 0.1, "for": "soon"}, "`for`"),
        ("mix", {"above": 0.1}, "A mix has no one value"),
    ],
)
def test_a_bad_limit_says_why(kind, limit, cause):
    with pytest.raises(InvalidInput, match=cause):
        monitor_of(kind, {"limit": limit})
