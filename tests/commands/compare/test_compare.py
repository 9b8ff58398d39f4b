"""`shiftwatch compare`, against the library's own trackers."""

import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

import shiftwatch
from shiftwatch._registry import method_names
from shiftwatch_agents.commands.cli import main

COLUMNS = {"rate": "failed", "mix": "status", "level": "millis"}


@pytest.fixture(scope="module")
def rows():
    """Three keys of unlike speeds, over more events than one piece of scoring."""
    rng, count = np.random.default_rng(0), 9000
    late = np.arange(count) > 6000
    columns = {
        "shop": rng.choice(["a", "b", "c"], count, p=[0.8, 0.19, 0.01]),
        "failed": (rng.random(count) < np.where(late, 0.6, 0.1)).astype(int),
        "status": np.where(late, rng.choice(list("wxyz"), count), rng.choice(list("zzy"), count)),
        "millis": rng.normal(np.where(late, 260, 200), 20).round(2),
    }
    listed = (column.tolist() for column in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*listed, strict=True)]


@pytest.fixture
def file(tmp_path, rows):
    path = tmp_path / "events.csv"
    with path.open("w", newline="") as opened:
        writer = csv.DictWriter(opened, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def compare(*arguments):
    return CliRunner().invoke(main, ["compare", *map(str, arguments)], catch_exceptions=False)


def results(*arguments):
    done = compare(*arguments, "--json")
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def by_the_library(rows, kind, method, options):
    changes, losses = 0, []
    for shop in "abc":
        values = [row[COLUMNS[kind]] for row in rows if row["shop"] == shop]
        trace = shiftwatch.tracker(kind, method, **options).run(values)
        changes += len(trace.changes)
        following = np.array(values[1:])
        if kind == "mix":
            misses = trace.estimates[:-1] - (following[:, None] == trace.categories)
            losses += list((misses**2).sum(axis=1) / 2)
        else:
            losses += list(np.abs(trace.estimates[:-1] - following) ** (2 if kind == "rate" else 1))
    return changes, np.mean(losses)


@pytest.mark.parametrize("kind", COLUMNS)
def test_every_suitable_method_scores_as_in_the_library(file, rows, kind):
    found = results(file, "--kind", kind, "--value", COLUMNS[kind], "--key", "shop")
    assert [result["method"] for result in found] == method_names(kind)
    for result in found:
        changes, loss = by_the_library(rows, kind, result["method"], result["options"])
        assert (result["changes"], result["loss"]) == (changes, pytest.approx(loss)), result
        assert (result["events"], result["keys"]) == (len(rows), 3)
        saved = shiftwatch.tracker(kind, result["method"], **result["options"])
        saved.run([row[COLUMNS[kind]] for row in rows])
        header = len(saved.to_bytes()) - result["bytes_per_key"]
        assert 0 < header < 250


def test_the_table_puts_the_lowest_loss_first(file):
    done = compare(file, "--kind=rate", "--value=failed", "--method=mean", "--method=adwin")
    title, _, headings, first, second, _, note = done.stdout.splitlines()
    assert "9,000 events, 1 key" in title
    assert headings.split()[:3] == ["Method", "Changes", "Loss"]
    assert (first.split()[:2], second.split()[:2]) == (["adwin", "1"], ["mean", "0"])
    assert "Brier" in note


def test_each_monitor_of_a_config_keeps_its_own_options(file, rows, tmp_path):
    monitors = {
        "slow": {"kind": "level", "value": "millis", "key": "shop", "method": "slwe"}
        | {"options": {"retention": 0.5}},
        "none": {"kind": "rate", "value": "failed", "where": {"shop": "absent"}},
    }
    (config := tmp_path / "config.yml").write_text(json.dumps({"monitors": monitors}))
    own, other, empty, _ = results(file, "--config", config, "--method=slwe", "--method=mean")
    assert (own["options"], other["options"]) == ({"retention": 0.5}, {})
    assert own["loss"] == pytest.approx(by_the_library(rows, "level", "slwe", own["options"])[1])
    assert (empty["monitor"], empty["events"], empty["loss"]) == ("none", 0, None)


def test_a_bad_row_is_reported_once_and_a_lone_event_has_no_loss(tmp_path):
    (file := tmp_path / "few.csv").write_text("id,millis\na,5\nb,slow\nc,7\n")
    done = compare(
        file, "--kind=level", "--value=millis", "--key=id", "--method=mean", "--method=slwe"
    )
    assert done.exit_code == 0
    assert "2 events, 2 keys" in done.stdout
    assert "no key has a second event" in done.stdout
    assert done.stderr.count("'slow'") == 1


def test_a_method_of_another_kind_is_refused_with_the_right_ones(file):
    done = compare(file, "--kind=level", "--value=millis", "--method=ddm")
    assert (done.exit_code, done.stdout) == (1, "")
    assert "The methods for a level: auto" in done.stderr
