"""The limits that `benchmarks/calibrate.py` found by simulation, and how to read between them."""

import json
import math
from functools import cache
from pathlib import Path

import numpy as np

from shiftwatch._compile import kernel
from shiftwatch._options import Number

TABLES = Path(__file__).with_name("calibrated.json")

FALSE_ALARM_EVERY = Number(1_000_000, 100, 1e15)
# A table has a limit for each of these numbers of steady events per false alarm.
FIRST_POWER, POWERS = 2, 5
BUDGETS = 10.0 ** np.arange(FIRST_POWER, FIRST_POWER + POWERS)


@cache
def table(name: str) -> np.ndarray:
    return np.array(json.loads(TABLES.read_text(encoding="utf-8"))[name], float)


@kernel(allocates=False)
def budget_position(false_alarm_every: float) -> tuple[int, float]:
    """The entry of a table below a budget, and how far it is towards the next, or beyond it."""
    position = min(max(math.log10(max(false_alarm_every, 1.0)), FIRST_POWER), 15) - FIRST_POWER
    entry = min(int(position), POWERS - 2)
    return entry, position - entry


@kernel(allocates=False)
def between(row: np.ndarray, entry: int, further: float) -> float:
    return float(row[entry] + further * (row[entry + 1] - row[entry]))
