"""Cached machine code is never older than a file that it draws on."""

import subprocess
import sys

from shiftwatch._loops import event_loop
from shiftwatch._registry import make_method
from shiftwatch._sources import modules_behind
from shiftwatch_agents.engine.tracking import timeline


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
