"""Cached machine code is never older than a file that it draws on."""

import os
import platform
import shutil
import subprocess
import sys

from shiftwatch._loops import event_loop
from shiftwatch._registry import make_method
from shiftwatch._sources import modules_behind
from shiftwatch_agents.engine.tracking import timeline
from tests.support.read_only import read_only


def test_constants_and_intrinsics_count_also_through_the_internal_interface():
    step = type(make_method("rate", "auto", {})).step
    assert "shiftwatch._methods.auto.constants" in modules_behind([step])
    loop = event_loop(step, None, None, False)
    assert {"shiftwatch._method", "shiftwatch._prefetch"} <= modules_behind([loop])
    behind = modules_behind([timeline.note_times])
    assert "shiftwatch._prefetch" in behind and "shiftwatch._registry" not in behind


def test_an_edit_to_a_constant_two_imports_away_takes_effect(tmp_path):
    package = tmp_path / "sample"
    package.mkdir()
    (package / "near.py").write_text("from sample.far import BASE\nDOUBLE = 2 * BASE\n")
    (package / "use.py").write_text(
        "from shiftwatch.internal import kernel\nfrom .near import DOUBLE\n"
        "@kernel\ndef value():\n    return DOUBLE\n"
    )
    program = "from sample.use import value; print(value(), len(value.stats.cache_hits))"

    def run(base):
        (package / "far.py").write_text(f"BASE = {base}\n")
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(20)] == [["2", "0"], ["2", "1"], ["40", "0"]]


PROGRAM = """
import numpy as np
from numba.core import event
from shiftwatch.internal import kernel

@kernel(allocates=False)
def double(number):
    return 2 * number

@kernel
def filled(size):
    return np.full(size, double(1) + double(size))

with event.install_recorder("numba:compile") as seen:
    print(filled(1)[0], double(4), bool(seen.buffer))
"""


def compiles(folder, prefix=(), **variables):
    """Whether a new process must compile, with every place for code inside `folder`."""
    if not (file := folder / "program.py").exists():
        file.write_text(PROGRAM)
    inherited = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    variables = {**inherited, "HOME": str(folder), "XDG_CACHE_HOME": str(folder), **variables}
    said = subprocess.check_output([*prefix, sys.executable, file], env=variables, text=True)
    assert said.split()[:2] == ["4", "8"]
    return said.split()[2] == "True"


def test_code_from_another_machine_is_used_from_a_read_only_folder(tmp_path):
    """As in an image: other paths, other times, and no model of processor."""
    built, copied = tmp_path / "built", tmp_path / "copied"
    built.mkdir()
    assert compiles(built, NUMBA_CACHE_DIR=str(built / "code"), NUMBA_CPU_NAME="generic")
    shutil.copytree(built, copied, copy_function=shutil.copyfile)
    with read_only(copied) as prefix:
        assert not compiles(copied, prefix, NUMBA_CACHE_DIR=str(copied / "code"))


def test_code_for_features_that_the_processor_lacks_is_left_alone(tmp_path):
    """Nor is it a fault that the new code cannot be kept."""
    feature = "+sse4.2" if platform.machine() == "x86_64" else "+crc"
    assert compiles(tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=feature)
    with read_only(tmp_path) as prefix:
        assert compiles(tmp_path, prefix, NUMBA_CPU_NAME="generic")
