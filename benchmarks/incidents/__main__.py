"""Prints how good incidents are, beside changes and a rolling z-score.

python do bench incidents FOLDER [--only PART ...] [--seed N] [--fleets N] [--pictures FOLDER]

FOLDER holds the labelled data; docs/incidents.md says what. Without it, those parts are left out.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.incidents import causes, fleet_scores, flights, series
from benchmarks.incidents.fleets import KINDS, Fleet
from benchmarks.incidents.pictures import save_pictures
from benchmarks.incidents.traffic import openings

PARTS = ("series", "explain", "flights", "faults", "quiet")
# Keys, events a day, and clumps of retries a day.
_FAULTY_SIZES = [(100, 100_000, 0), (30_000, 200_000, 0), (300, 150_000, 40)]
_QUIET_SIZES = [(10, 2_000), (100_000, 2_000), (1_000, 50_000), (10, 500_000), (100_000, 2_000_000)]
_QUIET_DAYS, _EVENTS_IN_MEMORY = 15, 12_000_000


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def print_series(folder: Path) -> None:
    heading("Labelled series", "Changes", "z-score", "Incidents", "Target")
    for name, target in (("cloud", 0.55), ("aiops", 0.65), ("nab", 55)):
        collection, cells = series.load(folder, name), []
        for detector in (series.changes, series.z_score, series.incidents):
            found = series.score(collection, [detector(each) for each in collection])
            figure = f"{found.nab:.1f}" if name == "nab" else f"{found.f1:.3f}"
            cells.append(f"{figure} ({found.recall:.0%} found, {found.pages_a_week:.1f} a week)")
        row("NAB's standard score" if name == "nab" else f"F1 on {name}", *cells, target)


def print_explain(folder: Path) -> None:
    ranks = causes.ranks(folder)
    heading("`explain` on video", "Cases", "Target")
    row("A true cause is first", f"{ranks.count(1)} of {len(ranks)}", 52)
    row("It is among the first three", sum(rank in (1, 2, 3) for rank in ranks), 60)


def print_flights() -> None:
    found = flights.score()
    heading("Cancelled flights", "Changes", "Incidents", "Target")
    row("In the year", found.changes, found.incidents, "60 at most")
    row("Worst days with an open incident", "", found.worst_days_open, flights.WORST_DAYS)
    row("Scopes on 16 April", "", found.scopes_on_16_april, "By carrier")


def print_faults(seed: int, count: int) -> None:
    heading("Fleets", "Faults", "Found once", "Exact scope", "To open", "To resolve", "Others")
    for kind in KINDS:
        outcomes, others = list[fleet_scores.Outcome](), 0
        for number in range(count):
            keys, per_day, retries = _FAULTY_SIZES[number % len(_FAULTY_SIZES)]
            fleet = Fleet(kind, seed + number, keys, per_day, days=12, faults=12, retries=retries)
            found, false = fleet_scores.match(fleet, fleet.traffic.run(fleet.monitor))
            outcomes, others = outcomes + found, others + len(false)
        once = np.mean([len(each.incidents) == 1 for each in outcomes])
        named = np.mean([each.is_named for each in outcomes])
        to_open = np.median([each.to_open for each in outcomes if each.to_open is not None])
        to_end = np.median([each.to_resolve for each in outcomes if each.to_resolve is not None])
        row(
            kind,
            len(outcomes),
            f"{once:.0%}",
            f"{named:.0%}",
            f"{to_open:g}",
            f"{to_end:g}",
            others,
        )
    row("Target", "", "95%", "90%", 3, 15, "")


def print_quiet(seed: int) -> None:
    heading("Without faults: keys", "Events a day", "Days", *KINDS, "Budget for the row")
    for number, (keys, per_day) in enumerate(_QUIET_SIZES):
        days, counts = min(_QUIET_DAYS, _EVENTS_IN_MEMORY // per_day), []
        for kind in KINDS:
            fleet = Fleet(kind, seed + 100 + number, keys, per_day, days)
            counts.append(len(openings(fleet.traffic.run(fleet.monitor))))
        row(f"{keys:,}", f"{per_day:,}", days, *counts, f"{len(KINDS) * days / 30:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench incidents", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=1000, help="the first fleet's")
    parser.add_argument("--fleets", type=int, default=3, help="with faults, for each kind")
    parser.add_argument("--pictures", type=Path, help="only draw the docs' pictures, into here")
    given = parser.parse_args()
    if given.pictures:
        return save_pictures(given.pictures)
    folder = given.folder
    if folder and (folder / "incidents").is_dir():
        folder /= "incidents"
    if folder and not (folder / "cloud.parquet").is_file():
        parser.error(f"{folder} has no cloud.parquet. See docs/incidents.md for what it must hold.")
    if folder and "series" in given.only:
        print_series(folder)
    if folder and "explain" in given.only:
        print_explain(folder)
    if "flights" in given.only:
        print_flights()
    if "faults" in given.only:
        print_faults(given.seed, given.fleets)
    if "quiet" in given.only:
        print_quiet(given.seed)


if __name__ == "__main__":
    main()
