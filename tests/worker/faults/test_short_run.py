from tests.worker.faults import harness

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
        assert tally.expected > 1, name
        assert (tally.lost, tally.repeated_or_wrong) == (0, 0) and not tally.lost_by_kafka, name


def test_the_tally_sees_losses_and_repeats():
    plain = harness.Tally.of(["a", "b", "c"], ["a", "a", "c"])
    assert plain == (3, 1, 1, 0, ("Lost: 'b'", "Repeated or wrong: 'a'"))
    assert harness.Tally.of(["a", "b", "c"], ["a", "a"], cut_off=["a", "c"]).counts == (3, 1, 1, 1)
    assert harness.Tally.of_table({"a": 1, "b": 1, "c": 1}, {"a": 2}, {"c"}).counts == (3, 1, 1, 1)
