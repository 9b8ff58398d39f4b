"""Skipped rows that bunch in time or in a key are told beside the result."""

import random

import pytest

from shiftwatch_agents.inputs.files import bunching
from tests.inputs.files.samples import replay

FLAGS = ["--value", "ms", "--key", "host", "--time", "at"]


def said(is_bad, bad="{at},{host},timeout", flags=FLAGS, order=list, count=3000):
    dice, lines = random.Random(1), []
    for n in range(count):
        parts = {"at": 1_740_960_000 + n, "host": f"web{dice.randrange(20)}"}
        line = bad if is_bad(n, parts["host"], dice) else "{at},{host},12"
        lines.append(line.format(**parts) + "\n")
    return replay("at,host,ms\n" + "".join(order(lines)), *flags).stderr


def outage(n, _host, dice):
    return 2000 <= n < 2200 or dice.random() < 0.002


@pytest.mark.parametrize(
    "order", [list, reversed, lambda rows: sorted(rows, key=lambda r: r[9:11])]
)
def test_a_bunch_in_time(order):
    text = said(outage, order=order)
    assert "From 2025-03-03T00:33:20Z to 2025-03-03T00:36:39Z, 100% of the rows" in text
    assert "Where" not in text


@pytest.mark.parametrize("bad", ["{at},{host},1,2", "never,{host},12"])
def test_rows_without_a_time_go_by_their_neighbours(bad):
    assert "From 2025-03-03T00:33:19Z" in said(lambda n, *_: 2000 <= n < 2200, bad)


def test_without_times_it_names_lines():
    assert "From line 2,002 to 2,201, 100%" in said(outage, flags=FLAGS[:2])


@pytest.mark.parametrize("sampled", [500, bunching._MOST_SAMPLED])
def test_a_bunch_in_a_key(monkeypatch, sampled):
    monkeypatch.setattr(bunching, "_MOST_SAMPLED", sampled)
    text = said(lambda _, host, dice: dice.random() < (0.6 if host == "web7" else 0.005))
    assert text.count("Where") == 1 and "Where 'host' is 'web7'" in text and "From" not in text


@pytest.mark.parametrize("sampled", [500, bunching._MOST_SAMPLED])
@pytest.mark.parametrize("share", [0.005, 0.05, 0.5, 0.95])
def test_rows_skipped_by_chance_raise_no_warning(monkeypatch, share, sampled):
    monkeypatch.setattr(bunching, "_MOST_SAMPLED", sampled)
    text = said(lambda _, __, dice: dice.random() < share, flags=[*FLAGS, "--kind", "level"])
    assert "Skipped" in text and "Warning" not in text
