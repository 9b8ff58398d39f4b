"""How long a record of an incident waits for the other reporters."""

from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.problems.merging import Findings, Merge, Patience, Progress
from tests.engine.problems.made_up import incident, time

PATIENCE = Patience(["errors", "cpu"], [], 2 * SECOND, 30 * SECOND)
LIVE, LATER = time(1.1), time(10_000)
ERRORS, CPU = incident("errors", "a"), incident("cpu", "a")


def waiting(sent, patience=PATIENCE):
    merge = Merge()
    found = Findings(sent, [ERRORS], progress={"errors": Progress(0, time(2))})
    assert merge.take(found, patience) == []
    return merge


def test_on_a_backlog_it_waits_however_long_another_monitor_takes():
    merge, sent = waiting(LATER), LATER + 3600 * SECOND
    assert merge.take(Findings(sent, progress={"cpu": Progress(0, time(1))}), PATIENCE) == []
    found = Findings(sent, [CPU], progress={"cpu": Progress(0, time(2))})
    assert merge.take(found, PATIENCE) == [ERRORS, CPU]


def test_an_idle_monitor_holds_it_only_for_a_moment():
    merge = waiting(LATER)
    for seconds, due in ((1, []), (2, [ERRORS])):
        now = LATER + seconds * SECOND
        assert merge.take(Findings(now, progress={"cpu": Progress(now)}), PATIENCE) == due


def test_a_live_record_does_not_wait_long_for_a_monitor_that_lags():
    merge = waiting(LIVE)
    assert merge.take(Findings(LIVE + 29 * SECOND), PATIENCE) == []
    assert merge.take(Findings(LIVE + 30 * SECOND), PATIENCE) == [ERRORS]


def test_it_waits_for_every_partition_of_the_deploys():
    patience = PATIENCE._replace(monitors=["errors"], topics=["deploys"])
    merge, read = waiting(LATER, patience), Progress(LATER, partitions=2)
    assert merge.take(Findings(LATER, progress={"deploys/0": read}), patience) == []
    assert merge.take(Findings(LATER, progress={"deploys/1": read}), patience) == [ERRORS]
