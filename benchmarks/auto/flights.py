"""New York's flights of 2013: how well cancellations are predicted, and how much is reported."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from river.drift import ADWIN

import shiftwatch
from benchmarks.auto.rivals import SLWE_MEMORIES, river_alarms, slwe
from benchmarks.papers.table import print_table
from shiftwatch_agents.commands.demo.flights import Flight, read_months

# A plain SLWE sinks to 0 between cancellations, so it also gets the floor that suits it best.
FLOORS = (1e-4, 1e-3, 3e-3, 1e-2)


def series(flights: Iterable[Flight], value: str, key: str) -> list[np.ndarray]:
    keys = defaultdict(list)
    for flight in flights:
        if getattr(flight, value) is not None:
            keys[getattr(flight, key)].append(getattr(flight, value))
    return [np.array(values) for values in keys.values()]


def log_loss(keys: list[np.ndarray], estimates: list[np.ndarray], floor: float = 0) -> float:
    """Of each estimate as the chance that the key's next event is a yes."""
    chances = np.concatenate([np.r_[0.5, found[:-1]] for found in estimates]).clip(floor, 1 - floor)
    return float(-np.log(np.where(np.concatenate(keys), chances, 1 - chances)).mean())


def log_losses(keys: list[np.ndarray]) -> tuple[float, float]:
    """Of `auto`, and of the best single SLWE for all these keys."""
    auto = log_loss(keys, [shiftwatch.tracker("rate").run(values).estimates for values in keys])
    tunings = ([slwe(values.astype(float), memory) for values in keys] for memory in SLWE_MEMORIES)
    best = min(log_loss(keys, estimates, floor) for estimates in tunings for floor in FLOORS)
    return auto, best


def _count_row(flights: list[Flight], kind: str, value: str, key: str) -> list[object]:
    keys = series(flights, value, key)
    auto = sum(len(shiftwatch.tracker(kind).run(values).changes) for values in keys)
    adwin = "" if kind == "mix" else sum(len(list(river_alarms(ADWIN(), v))) for v in keys)
    return [f"{kind} of {value}, by {key}", len(keys), auto, adwin]


def print_flights() -> None:
    flights = [flight for month in read_months() for flight in month]
    rows = (
        [key, *(f"{loss:.4f}" for loss in log_losses(series(flights, "cancelled", key)))]
        for key in ("origin", "carrier")
    )
    print_table("Cancellations: log loss on the next flight", ["Key", "auto", "Best SLWE"], rows)
    monitors = [
        ("rate", "cancelled", "origin"),
        ("rate", "cancelled", "carrier"),
        ("mix", "origin", "carrier"),
        ("level", "delay", "origin"),
    ]
    counts = (_count_row(flights, *monitor) for monitor in monitors)
    print_table("Changes in the year", ["Monitor", "Keys", "auto", "ADWIN"], counts)
