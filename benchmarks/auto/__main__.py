"""Measures `auto` beside its rivals, and prints the tables behind docs/how-it-works/auto.md."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.auto import accuracy, alarms, cost, far_steps, flights, plots, tcpd, variants

PARTS = {
    "accuracy": accuracy.print_accuracy,
    "false-alarms": alarms.print_false_alarms,
    "delay": alarms.print_delays,
    "far-steps": far_steps.print_far_steps,
    "variants": variants.print_variants,
    "flights": lambda rng: flights.print_flights(),
    "cost": cost.print_cost,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench auto", description=__doc__)
    parser.add_argument("--only", choices=[*PARTS, "none"], action="append", help="may be repeated")
    parser.add_argument("--seed", type=int, default=2026, help="another gives other streams")
    parser.add_argument("--tcpd", type=Path, metavar="FOLDER", help="also score these series")
    parser.add_argument("--plots", type=Path, metavar="FOLDER", help="also draw the plots there")
    arguments = parser.parse_args()
    if arguments.seed < 0:
        parser.error("The seed must not be negative.")
    if arguments.tcpd and not (arguments.tcpd / "annotations.json").is_file():
        parser.error(f"{arguments.tcpd} has no annotations.json. See docs/how-it-works/auto.md.")
    for name, measure in PARTS.items():
        if name in (arguments.only or PARTS):
            measure(np.random.default_rng(arguments.seed))
    if arguments.tcpd:
        tcpd.print_tcpd(arguments.tcpd)
    if arguments.plots:
        plots.save_plots(np.random.default_rng(arguments.seed), arguments.plots)


if __name__ == "__main__":
    main()
