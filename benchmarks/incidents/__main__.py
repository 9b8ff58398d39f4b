"""Prints how good incidents are, beside a rolling z-score.

python do bench incidents FOLDER [--only PART ...] [--seed N] [--fleets N] [--ablate]

FOLDER holds the labelled data; docs/how-it-works/incidents.md says what.
Without it, those parts are left out.
"""

import argparse
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.incidents import ablation, causes, fleet_scores, flights, marks, series
from benchmarks.incidents.fleets import KINDS, Fleet
from benchmarks.incidents.pictures import save_pictures
from benchmarks.incidents.prototype import Prototype
from benchmarks.incidents.traffic import histories

PARTS = ("series", "marks", "explain", "flights", "faults", "troubled", "quiet")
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


def scores_of(folder: Path, name: str, is_keyed: bool) -> list[series.Scores]:
    """Of all incidents, and of the critical ones."""
    runs = [(group, series.run(group, is_keyed)) for group in series.load(folder, name, is_keyed)]
    return [
        series.score([series.paged(group, records, is_keyed, only) for group, records in runs])
        for only in (False, True)
    ]


def print_series(folder: Path, prototype: Prototype | None) -> None:
    heading("Labelled series", "z-score", "Prototype", "Incidents", "Precision of critical ones")
    for name, is_keyed in [*product(("cloud", "aiops"), (False, True)), ("nab", False)]:
        groups, found = series.load(folder, name, is_keyed), scores_of(folder, name, is_keyed)
        z_scores = series.score([[(each, series.z_score(each)) for each in g] for g in groups])
        cells = [_figure(name, z_scores), "", _figure(name, found[0])]
        if prototype:
            paged = [list(zip(each, prototype.pages(each), strict=True)) for each in groups]
            cells[1] = _figure(name, series.score(paged))
        title = f"F1 on {name}, {'as keys' if is_keyed else 'a monitor each'}"
        row("NAB's standard score" if name == "nab" else title, *cells, f"{found[1].precision:.0%}")


def _figure(name: str, found: series.Scores) -> str:
    figure = f"{found.nab:.1f}" if name == "nab" else f"{found.f1:.3f}"
    return f"{figure} ({found.recall:.0%} found, {found.pages_a_week:.1f} a week)"


def print_marks(folder: Path) -> None:
    heading("Marking each false incident", "Later false ones", "Labelled incidents found")
    for name in ("cloud", "aiops"):
        pairs = zip(
            *marks.counts([each for [each] in series.load(folder, name, False)]), strict=True
        )
        row(name, *(f"{was} to {now} ({now / was - 1:+.0%})" for was, now in pairs))


def print_explain(folder: Path) -> None:
    ranks = causes.ranks(folder)
    heading("`explain` on video", "Cases")
    row("A true cause is first", f"{ranks.count(1)} of {len(ranks)}")
    row("It is among the first three", sum(rank in (1, 2, 3) for rank in ranks))


def print_flights() -> None:
    found = flights.score()
    heading("Cancelled flights", "Changes", "Incidents")
    row("In the year", found.changes, f"{found.incidents}, of which {found.critical} critical")
    row("Worst days with an open incident", "", f"{found.worst_days_open} of {flights.WORST_DAYS}")
    row("Scopes on 16 April", "", found.scopes_on_16_april)


def faulty_fleets(kind: str, seed: int, count: int, is_troubled: bool = False) -> Iterator[Fleet]:
    for number in range(count):
        keys, per_day, retries = _FAULTY_SIZES[number % len(_FAULTY_SIZES)]
        yield Fleet(kind, seed + number, keys, per_day, 12, 12, retries, is_troubled)


def fault_figures(fleets: Iterable[Fleet]) -> dict[str, float]:
    outcomes, others = list[fleet_scores.Outcome](), 0
    for fleet in fleets:
        found, false = fleet_scores.match(fleet, fleet.traffic.run(fleet.monitor))
        outcomes, others = outcomes + found, others + len(false)
    return {
        "Faults": len(outcomes),
        "Found once": float(np.mean([len(each.incidents) == 1 for each in outcomes])),
        "Exact scope": float(np.mean([each.is_named for each in outcomes])),
        "To open": float(np.median([e.to_open for e in outcomes if e.to_open is not None])),
        "To resolve": float(np.median([e.to_resolve for e in outcomes if e.to_resolve])),
        "Others": others,
    }


def print_faults(seed: int, count: int) -> None:
    for kind in KINDS:
        found = fault_figures(faulty_fleets(kind, seed, count))
        if kind == KINDS[0]:
            heading("Fleets", *found)
        shares = ("Found once", "Exact scope")
        row(kind, *(f"{value:{'.0%' if name in shares else 'g'}}" for name, value in found.items()))


def print_troubled(seed: int, count: int) -> None:
    heading("While a third of the regions have faults", "Faults", "Found")
    for kind in KINDS:
        found = []
        for fleet in faulty_fleets(kind, seed + 200, count, is_troubled=True):
            found += fleet_scores.found_among_others(fleet, fleet.traffic.run(fleet.monitor))
        row(kind, len(found), f"{np.mean(found):.0%}")


def print_quiet(seed: int) -> None:
    heading("Without faults, all (critical): keys", "Events a day", "Days", *KINDS, "Row's budget")
    for number, (keys, per_day) in enumerate(_QUIET_SIZES):
        days, counts = min(_QUIET_DAYS, _EVENTS_IN_MEMORY // per_day), []
        for kind in KINDS:
            fleet = Fleet(kind, seed + 100 + number, keys, per_day, days)
            found = [each[-1].severity for each in histories(fleet.traffic.run(fleet.monitor))]
            counts.append(f"{len(found)} ({found.count('critical')})")
        row(f"{keys:,}", f"{per_day:,}", days, *counts, f"{len(KINDS) * days / 30:.1f}")


def print_ablation(folder: Path, seed: int) -> None:
    def quick() -> dict[str, float]:
        cloud, nab = (scores_of(folder, name, False)[0] for name in ("cloud", "nab"))
        return {"F1 on cloud": cloud.f1, "NAB": nab.nab}

    def slow() -> dict[str, float]:
        kinds = ("rate", "level", "volume")
        found = fault_figures(next(faulty_fleets(kind, seed, 1)) for kind in kinds)
        return {
            "F1 on cloud as keys": scores_of(folder, "cloud", True)[0].f1,
            "F1 on aiops": scores_of(folder, "aiops", False)[0].f1,
            "flights, worst days": flights.score().worst_days_open,
            "fleets, found once": found["Found once"],
            "fleets, exact scope": found["Exact scope"],
            "fleets, true incidents": found["Faults"] / (found["Faults"] + found["Others"]),
        }

    heading("Without", "This is lost")
    for rule, lost in ablation.losses(quick, slow):
        row(rule, "; ".join(lost) or "Nothing")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench incidents", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seed", type=int, default=1000, help="the first fleet's")
    parser.add_argument("--fleets", type=int, default=3, help="with faults, for each kind")
    parser.add_argument("--pictures", type=Path, help="only draw the docs' pictures, into here")
    parser.add_argument("--prototype", type=Path, help="a folder with one_model.py, to compare")
    parser.add_argument("--ablate", action="store_true", help="switch off each rule in turn")
    given = parser.parse_args()
    if given.pictures:
        return save_pictures(given.pictures)
    folder = given.folder
    if folder and (folder / "incidents").is_dir():
        folder /= "incidents"
    if folder and not (folder / "cloud.parquet").is_file():
        parser.error(f"{folder} has no cloud.parquet. See docs/how-it-works/incidents.md.")
    if given.ablate:
        return print_ablation(folder or parser.error("--ablate needs FOLDER."), given.seed)
    if folder and "series" in given.only:
        other = given.prototype or folder.resolve().parents[1] / "prototype"
        print_series(folder, Prototype(other) if given.prototype or other.is_dir() else None)
    if folder and "marks" in given.only:
        print_marks(folder)
    if folder and "explain" in given.only:
        print_explain(folder)
    if "flights" in given.only:
        print_flights()
    if "faults" in given.only:
        print_faults(given.seed, given.fleets)
    if "troubled" in given.only:
        print_troubled(given.seed, given.fleets)
    if "quiet" in given.only:
        print_quiet(given.seed)


if __name__ == "__main__":
    main()
