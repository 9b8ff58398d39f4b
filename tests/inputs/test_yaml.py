"""Configs as templates write them, and as they come from a web page."""

import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import load_config

CONFIG = """app: shop
monitors:
  m:
    topic: t
    kind: rate
    match: ["no:\u00a0way", two\u00a0words]
    value: status
    options: {false_alarm_every: 100000, min_change: 0.5}
"""


def loaded(folder, text):
    (path := folder / "config.yml").write_text(text, "utf-8")
    config = load_config(path)
    [monitor] = config.monitors
    return (
        config.app,
        monitor.value_field,
        monitor.match,
        monitor.method.chosen,
        monitor.budget_span,
    )


@pytest.mark.parametrize(
    ("plain", "odd"),
    [
        ("app: ", "app:\u00a0"), ("    ", "\u00a0 \u00a0\u00a0"), (": ", ":\u202f"),
        (", ", ",\u00a0"),
        ("status", "status\u00a0"), ("app: ", "app: \u200b"), ("kind:", "\u200bkind\u00a0:"),
        ("100000", '"100000"'), ("100000", "'1e5'"), ("0.5", '"0.5"'),
    ],
)  # fmt: skip
def test_what_looks_the_same_means_the_same(tmp_path, plain, odd):
    assert loaded(tmp_path, CONFIG.replace(plain, odd)) == loaded(tmp_path, CONFIG)


def test_another_lookalike_is_named(tmp_path):
    with pytest.raises(
        ShiftwatchError, match=r"Line 1 has the character U\+FF1A \(fullwidth colon"
    ):
        loaded(tmp_path, CONFIG.replace("app: ", "app\uff1a"))
