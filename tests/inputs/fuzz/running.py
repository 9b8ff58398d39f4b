"""Starts the fuzzer in a process whose kernels check their bounds."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path


def run_fuzzer(seed, rounds, **options):
    """The checked kernels get a cache of their own, since its key does not tell them apart."""
    with tempfile.TemporaryDirectory(prefix="shiftwatch-fuzz-") as cache:
        checks = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-m", "tests.inputs.fuzz", str(seed), str(rounds)]
        root = Path(__file__).parents[3]
        return subprocess.run(command, cwd=root, env=os.environ | checks, check=False, **options)
