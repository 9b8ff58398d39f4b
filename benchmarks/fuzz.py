"""Fuzzes the parsers of record batches, JSON, Avro, Protobuf, OTLP, times, numbers and logs."""

import argparse
import sys

from tests.inputs.fuzz.running import run_fuzzer


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench fuzz", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5000, help="each has a seed of its own")
    parser.add_argument("--seed", type=int, default=1000, help="that of the first round")
    given = parser.parse_args()
    sys.exit(run_fuzzer(given.seed, given.rounds).returncode)


if __name__ == "__main__":
    main()
