"""Monitors with `out_of`, and with `quantile`, give what the library gives."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import shiftwatch
from shiftwatch_agents.commands.cli import main
from tests.support.engine import Run, monitor
from tests.support.shops import START


@pytest.fixture(scope="module")
def rows():
    """Two hosts by turns, of which one starts to fail. Some rows are "0 of 0"."""
    rng = np.random.default_rng(0)
    totals = rng.integers(0, 50, 800) * 20
    failed = rng.binomial(totals, [0.2 if at >= 400 and at % 2 else 0.02 for at in range(800)])
    return [
        {"host": "ab"[at % 2], "v": int(failed[at]), "n": int(totals[at]), "at": START + at}
        for at in range(800)
    ]


def by_the_library(rows, host):
    counts = np.array([(row["v"], row["n"]) for row in rows if row["host"] == host and row["n"]])
    return shiftwatch.tracker("rate").run(*counts.T), counts


@pytest.fixture
def file(tmp_path, rows):
    path = tmp_path / "counts.jsonl"
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return path


def command(name, file, *more):
    flags = ["--value", "v", "--key", "host", "--time", "at", "--json", *more]
    return CliRunner().invoke(main, [name, str(file), *flags], catch_exceptions=False)


@pytest.mark.parametrize("batch_size", [7, 1000])
def test_the_engine_tracks_counts(rows, batch_size):
    run = Run(monitor(out_of="n", key="host", expire_after="1d")).feed(rows, batch_size)
    [record], [change] = run.records, by_the_library(rows, "b")[0].changes
    assert (record.key, record.before, record.after) == ("b", change.before, change.after)
    assert run.estimates["a"].estimate == by_the_library(rows, "a")[0].estimates[-1]


def test_replay_reports_them_also_while_it_draws(rows, file, tmp_path):
    done = command("replay", file, "--out-of", "n", "--report", str(tmp_path / "report.html"))
    [record] = map(json.loads, done.stdout.splitlines())
    assert record["after"] == by_the_library(rows, "b")[0].changes[0].after


def test_compare_scores_each_trial_of_a_count(rows, file):
    [result] = map(json.loads, command("compare", file, "--out-of", "n").stdout.splitlines())
    loss = trials = 0
    for trace, counts in (by_the_library(rows, host) for host in "ab"):
        (yeses, totals), shares = counts[1:].T, trace.estimates[:-1]
        loss += yeses @ (1 - shares) ** 2 + (totals - yeses) @ shares**2
        trials += totals.sum()
    assert (result["method"], result["changes"]) == ("auto", 1)
    assert result["loss"] == pytest.approx(loss / trials)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out-of", "n", "--method", "adwin"], "cannot take counts"),
        (["--kind", "volume"], "has incidents only"),
    ],
)
def test_compare_refuses_what_it_cannot_compare(file, flags, message):
    done = command("compare", file, *flags)
    assert done.exit_code != 0 and message in done.stderr


def test_a_monitor_whose_method_takes_no_counts_is_refused():
    with pytest.raises(shiftwatch.ShiftwatchError, match="cannot take counts with `out_of`"):
        monitor(out_of="n", method="adwin")


def test_a_quantile_is_tracked_and_is_not_taken_for_the_saved_mean(rows):
    tail = monitor(kind="level", key="host", options={"quantile": "0.9"})
    values = [row["v"] for row in rows if row["host"] == "a"]
    wanted = shiftwatch.tracker("level", quantile=0.9).run(values).estimates[-1]
    assert Run(tail).feed(rows).estimates["a"].estimate == wanted
    assert tail.fingerprint != monitor(kind="level", key="host").fingerprint
