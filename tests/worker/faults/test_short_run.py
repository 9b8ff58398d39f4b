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
        assert tally.expected > 10, name
        assert (tally.lost, tally.repeated_or_wrong) == (0, 0), name


def test_the_tally_sees_losses_and_repeats():
    assert harness.Tally.of(["a", "b", "c"], ["a", "a", "c"]) == (3, 1, 1)
