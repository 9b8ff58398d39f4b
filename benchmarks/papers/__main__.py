"""Regenerates the papers' figures, and prints each beside the published one."""

import argparse
from pathlib import Path

from benchmarks import bayes, topics
from benchmarks.papers import adwin, bernstein, incremental, tracking

SIMULATED = {
    "tracking": tracking.main,
    "adwin": adwin.main,
    "power": bernstein.print_power,
    "incremental": incremental.main,
}
ON_REAL_DATA = ("drifts", "bayes", "topics")


def run_on_data(part: str, folder: Path) -> None:
    if part == "drifts":
        bernstein.print_drifts(folder)
    elif part == "bayes":
        print("\n## Bifet and Gavaldà, Table 3\n")
        bayes.main([str(folder)])
    else:
        print("\n## Hammer and Yazidi, Tables 3 and 4\n")
        topics.main([str(folder)])


def main() -> None:
    parts = [*SIMULATED, *ON_REAL_DATA]
    parser = argparse.ArgumentParser(prog="bench papers", description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, help="the data sets of docs/reference/papers.md"
    )
    parser.add_argument("--only", choices=parts, action="append", help="may be repeated")
    arguments = parser.parse_args()
    wanted = arguments.only or parts
    if arguments.folder and not arguments.folder.is_dir():
        parser.error(f"{arguments.folder} is not a folder.")
    for part in wanted:
        if part in SIMULATED:
            SIMULATED[part]()
        elif arguments.folder:
            run_on_data(part, arguments.folder)
        else:
            print(f"\nLeft out {part!r}: it needs the data sets. See docs/reference/papers.md.")


if __name__ == "__main__":
    main()
