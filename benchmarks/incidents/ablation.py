"""Switches off each rule of the model in turn, and says what is lost without it."""

import contextlib
import io
from collections.abc import Callable, Iterator
from math import inf
from pathlib import Path
from typing import Any

import pytest

from shiftwatch_agents.engine.incidents import constants

# The values with which each rule has no effect.
RULES: dict[str, dict[str, float]] = {
    "The make-up of traffic": {"makeup": 0},
    "Retries": {"clump": inf},
    "Stray events": {"stray": 1e9},
    "A newcomer's level is held to its siblings'": {"newcomer": 1e9},
    "Doubt about hidden traffic": {"hidden_doubt": 0},
    "Medians of earlier days": {"own_cycles": 0},
    "Shapes of wider scopes": {"borrowed_cycles": 0},
    "Doubt on the first day": {"first_day_doubt": 0},
    "A short memory on the first day": {"first_day_hours": 72},
    "Falls by their logarithm": {"falls": 0},
    "A lone bucket": {"lone_bucket": 0},
    "Quiet days": {"quiet_day": 1},
    "Office hours": {"office_hours": 0},
    "Departures that recur": {"recurring": 0},
    "Months": {"monthly": inf},
    "Disagreement is doubt": {"doubt": 0},
    "The usual extreme": {"margin": 0},
    "The record": {"of_record": 0, "of_frequent": 0},
    "Frequent bursts": {"of_frequent": 0},
    "Youth": {"youth": 0, "slow_youth": 0},
    "Learning waits for evidence": {"patience": 0},
    "A share's wander is bounded": {"most_wander": 1e9},
    "A receding fault is no new normal": {"receding": -1e9},
    "Busy hours wander more": {"steady_wander": 1, "steady_counts": 1},
    "Small brief departures": {"of_level": 0},
    "A return is no alarm": {"away": -inf},
    "Logarithms": {"logs": 0},
    "Handovers": {"handover": inf},
    "A longer wait after a relapse": {"flapping_hours": 0},
    "Bursts teach": {"width": 0},
    "Storms": {"storm": inf},
}
_CASES = Path(__file__).parents[2] / "tests/engine/incidents"
_NOISE = 0.005  # a smaller relative loss is none

Figures = Callable[[], dict[str, float]]  # higher is better


class _Failures:
    def __init__(self) -> None:
        self.names: list[str] = []

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.failed and "XPASS" not in str(report.longrepr):
            self.names.append(report.nodeid.partition("::test_")[2])


def _first_failing_case() -> list[str]:
    failures = _Failures()
    others = ["--ignore-glob=*reference*", "--ignore-glob=*invariance*", "-m", "not xfail"]
    with contextlib.redirect_stdout(io.StringIO()):
        pytest.main([str(_CASES), "-x", "-p", "no:cacheprovider", *others], [failures])
    return [f"the case `{name}`" for name in failures.names]


def losses(quick: Figures, slow: Figures) -> Iterator[tuple[str, list[str]]]:
    """The cases, and then the `slow` figures, are tried only while nothing has been lost."""
    defaults, usual = constants.CONSTANTS, {}

    def lost(figures: Figures) -> list[str]:
        found, changed = figures(), constants.CONSTANTS
        if figures not in usual:
            constants.CONSTANTS = defaults
            usual[figures], constants.CONSTANTS = figures(), changed
        return [
            f"{name}: {was:.3g} to {found[name]:.3g}"
            for name, was in usual[figures].items()
            if found[name] < was - _NOISE * abs(was)
        ]

    try:
        for rule, values in RULES.items():
            constants.CONSTANTS = defaults._replace(**values)
            yield rule, lost(quick) or _first_failing_case() or lost(slow)
    finally:
        constants.CONSTANTS = defaults
