"""Feeds our parsers sound and damaged input, and compares them with libraries.

Usage: python -m tests.inputs.fuzz SEED ROUNDS. `run_fuzzer` starts it with bounds checks on.
"""

import random
import sys

import numba
import numpy as np

from shiftwatch.internal import kernel
from tests.inputs.fuzz import (
    avro,
    batches,
    documents,
    envelopes,
    json_records,
    metrics,
    protobuf,
    texts,
)

TARGETS = [batches.fuzz, json_records.fuzz, avro.fuzz, protobuf.fuzz, texts.fuzz]
TARGETS += [metrics.fuzz, documents.fuzz, envelopes.fuzz]


@kernel(allocates=False)
def _past_the_end(array):
    return array[len(array)]


def main(seed, rounds):
    assert numba.config.BOUNDSCHECK
    try:
        _past_the_end(np.zeros(2)[:1])
    except IndexError:
        pass
    else:
        sys.exit("The bounds checks are not on.")
    for target in TARGETS:
        tried = 0
        for number in range(seed, seed + rounds):
            try:
                tried += target(random.Random(number))
            except Exception:
                print(f"{target.__module__} fails with the seed {number}.", file=sys.stderr)
                raise
        print(f"{target.__module__.rpartition('.')[2]}: {tried:,} inputs", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
