from collections import Counter

from tests.worker.faults import harness
from tests.worker.faults.tallies import tally_clicks

PLAN = [
    ("kill", "in a commit"),
    ("kill", "in recovery"),
    ("freeze", "in a commit"),
    ("join", "at any moment"),
    ("leave", "at any moment"),
    ("broker crash", "at any moment"),
]


def test_nothing_is_lost_or_repeated(tmp_path):
    result = harness.run(PLAN, 1, tmp_path)
    assert result.aborted_inputs and result.changelog_share_left < 1
    for name, tally in result.tallies.items():
        is_of_outages = "incident" in name.lower() or "problem" in name.lower()  # which are rare
        assert tally.expected > (1 if is_of_outages else 10), name
        assert (tally.lost, tally.repeated_or_wrong) == (0, 0) and not tally.lost_by_kafka, name


def test_the_tally_sees_losses_and_repeats():
    plain = harness.Tally.of(["a", "b", "c"], ["a", "a", "c"])
    assert plain == (3, 1, 1, 0, ("Lost: 'b'", "Repeated or wrong: 'a'"))
    assert harness.Tally.of(["a", "b", "c"], ["a", "a"], cut_off=["a", "c"]).counts == (3, 1, 1, 1)
    wanted, cut_off = {"a": 1, "b": 1, "c": 1}, [("a", 3), ("c", 1)]
    assert harness.Tally.of_table(wanted, {"a": 2}, cut_off).counts == (3, 1, 1, 1)


def test_a_click_counts_as_often_as_it_was_written():
    def faults(events, left, seen):
        each = {"monitor": "clicks", "key": "1", "events": events}
        estimates = {"clicks/1": each, "clicks-merged/1": {**each, "monitor": "clicks-merged"}}
        tally = tally_clicks(estimates, Counter("1" * left), Counter("1" * seen), 1, set())
        return tally.lost, tally.repeated_or_wrong

    assert faults(events=2, left=2, seen=2) == faults(events=2, left=1, seen=2) == (0, 0)
    assert faults(events=2, left=1, seen=1) == (0, 2)
    assert faults(events=1, left=2, seen=2) == (2, 0)
