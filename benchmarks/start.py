"""How much processor time a first start takes, and whether a read-only cache spares it.

It runs a copy of the two packages, so it neither reads nor changes the clone's compiled code.
"""

import argparse
import compileall
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import shiftwatch
import shiftwatch_agents
from benchmarks.replay import replay, write_file
from tests.support.read_only import read_only

_ROWS = 1000
_INCIDENT = re.compile(r"\d{4}-\d\d-\d\d ")
# Python runs this as it starts, so the demo's worker reports too.
_SITECUSTOMIZE = """
import os, time
from numba.core import event

class Timer(event.Listener):
    starts = []

    def on_start(self, _):
        self.starts.append(time.thread_time())

    def on_end(self, _):
        seconds = time.thread_time() - self.starts.pop()
        if not self.starts:
            with open(os.environ["COMPILE_TIMES"], "a") as file:
                print(seconds, file=file)

event.register("numba:compile", Timer())
"""


def install(folder: Path) -> None:
    """Compiled code then goes to a new place inside `folder`."""
    for package in (shiftwatch, shiftwatch_agents):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(package.__path__[0], folder / package.__name__, ignore=ignored)
    compileall.compile_dir(folder, quiet=1)
    os.environ.update(PYTHONPATH=str(folder), NUMBA_CACHE_DIR=str(folder / "compiled"))


def compilations_in_demo(times: Path, prefix: Sequence[str] = ()) -> list[float]:
    """The CPU seconds of each one before the first incident."""
    times.write_text("")
    command = [*prefix, sys.executable, "-P", "-m", "shiftwatch_agents", "demo", "--exit"]
    variables = {**os.environ, "COMPILE_TIMES": str(times)}
    seconds = None
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as demo:
        for line in demo.stdout or ():
            if seconds is None and _INCIDENT.match(line):
                seconds = [float(each) for each in times.read_text().split()]
    if demo.returncode or seconds is None:
        sys.exit("The demo failed.")
    return seconds


def main(argv: list[str]) -> None:
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    with tempfile.TemporaryDirectory() as name:
        rows, times, installed = (Path(name) / each for each in ("rows.csv", "times", "installed"))
        install(installed)
        write_file(rows, _ROWS, 10)
        first_replay = replay(rows, "rate", _ROWS).cpu_seconds
        shutil.rmtree(installed / "compiled")
        (installed / "sitecustomize.py").write_text(_SITECUSTOMIZE)
        first_demo = sum(compilations_in_demo(times))
        with read_only(installed) as prefix:
            again = len(compilations_in_demo(times, prefix))
    print("| What | Figure |\n|---|--:|")
    print(f"| CPU seconds of compilation before the demo's first incident | {first_demo:.1f} |")
    print(f"| CPU seconds for `replay` of {_ROWS:,} rows, none compiled | {first_replay:.1f} |")
    print(f"| Kernels that the demo compiles with a filled cache that is read-only | {again} |")


if __name__ == "__main__":
    main(sys.argv[1:])
