import numpy as np
import pytest

from benchmarks.incidents.traffic import DAY, HOUR, MINUTE, MONDAY, Traffic, histories, monitor_of
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.judge import Judge
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.summer import Summer

pytestmark = pytest.mark.filterwarnings("error")


class Banks:
    """Three banks, of which 1% of 500 payments a minute fail."""

    def __init__(self, **settings):
        self.monitor = monitor_of("rate", {"by": ["bank"], **settings}, out_of="n")
        self.judge, self.now = Judge(Measure(self.monitor)), MONDAY
        self.rng = np.random.default_rng(1)
        assert self.run(DAY) == []

    def run(self, span, **shares):
        seconds = np.repeat(np.arange(self.now, self.now + span, MINUTE), 3)
        banks = np.resize(["a", "b", "c"], len(seconds))
        failed = self.rng.binomial(500, [shares.get(each, 0.01) for each in banks])
        traffic = Traffic(seconds, failed, {"bank": banks}, out_of=np.full(len(banks), 500))
        cells = Summer(self.monitor).cells(traffic.extracted(self.monitor, slice(None)))
        self.now += span
        end = self.monitor.incidents.calendar.bucket_of(self.now * SECOND)
        return self.judge.advance(cells, end)

    def fault(self, **shares):
        return histories(self.run(20 * MINUTE, **shares) + self.run(3 * HOUR))


def test_no_fault_excuses_its_like_but_no_worse_or_longer_one_and_no_other_scope():
    banks = Banks()
    [[first, *_]] = banks.fault(a=0.1)
    assert banks.judge.mark(first.id, "not_a_fault") == []
    assert banks.fault(a=0.1) == []
    assert [each[0].scopes for each in banks.fault(b=0.1)] == [[{"bank": "b"}]]
    assert [each[0].scopes for each in banks.fault(a=0.5)] == [[{"bank": "a"}]]
    [[long, *_]] = histories(banks.run(4 * HOUR, a=0.1) + banks.run(3 * HOUR))
    assert long.state == "opened" and long.at == long.opened_at > long.started_at
    banks.judge.unmark(first.id)
    assert len(banks.fault(a=0.1)) == 1


@pytest.mark.parametrize("mark", ["not_a_fault", "new_normal"])
@pytest.mark.parametrize("settings", [{}, {"limit": {"above": "7%"}}])
def test_a_marked_incident_ends_and_stays_silent_until_the_mark_is_taken_back(mark, settings):
    banks = Banks(**settings)
    [[first, *_]] = histories(banks.run(10 * MINUTE, a=0.1))
    [last] = banks.judge.mark(first.id, mark)
    assert (last.id, last.state, last.outcome) == (first.id, "resolved", mark)
    assert banks.run(4 * HOUR, a=0.1) == [] and banks.judge.told == []
    banks.judge.unmark(first.id)
    [[again, *_]] = histories(banks.run(30 * MINUTE, a=0.1))
    assert (again.state, again.scopes) == ("opened", first.scopes) and again.id != first.id


@pytest.mark.parametrize("mark", ["not_a_fault", "new_normal"])
def test_a_marked_incident_that_gets_much_worse_is_told_anew(mark):
    banks = Banks()
    [[first, *_]] = histories(banks.run(10 * MINUTE, a=0.1))
    banks.judge.mark(first.id, mark)
    assert banks.run(HOUR, a=0.1) == []
    [again] = histories(banks.run(3 * MINUTE, a=0.6))
    assert (again[0].state, again[-1].severity) == ("opened", "critical")


def test_an_open_incident_shows_its_latest_bucket_and_what_it_has_cost():
    banks = Banks()
    records = banks.run(2 * MINUTE, a=0.26) + banks.run(MINUTE, a=0.99)
    [shown] = banks.judge.details()
    assert shown.incident == records[-1] and shown.incident.observed < 0.3
    assert shown.latest.observed == pytest.approx(0.99, abs=0.02)
    assert shown.latest.excess == pytest.approx(500 * (2 * 0.25 + 0.98), rel=0.1)
    assert banks.run(6 * MINUTE, a=0.99)[-1].observed > 0.8


@pytest.mark.parametrize(
    ("kind", "settings", "excess"),
    [("volume", {}, -2000), ("level", {}, 2000), ("level", {"quantile": 0.95}, 2000)],
)
def test_the_excess_is_the_events_that_were_lost_or_slow(kind, settings, excess):
    rng, seconds = np.random.default_rng(2), np.repeat(np.arange(0, 6 * HOUR, MINUTE), 100)
    is_bad = (seconds >= 5 * HOUR) & (seconds < 5 * HOUR + 20 * MINUTE)
    values = rng.lognormal(3, 0.3, len(seconds)) * np.where(is_bad, 10, 1)
    kept, values = (~is_bad, np.ones(len(values))) if kind == "volume" else (slice(None), values)
    monitor = monitor_of(kind, settings, unit="ms", value=None if kind == "volume" else "v")
    [history] = histories(Traffic(MONDAY + seconds[kept], values[kept]).run(monitor))
    assert (history[-1].excess, history[-1].unit) == (pytest.approx(excess, rel=0.1), "ms")
