"""The `do` script's decisions. The installers that it calls are replaced by a record of calls."""

import os
import shutil
import signal
import subprocess
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def do(tmp_path):
    """The script, in a clone of its own. `do.ran` holds the last word of each command."""
    for file in ("do", "pyproject.toml"):
        shutil.copy(ROOT / file, tmp_path)
    script = ModuleType("do")
    script.__file__ = str(tmp_path / "do")
    SourceFileLoader("do", script.__file__).exec_module(script)
    script.BIN.mkdir(parents=True)
    Path(script.PYTHON).touch()
    script.ran, script.works = [], lambda _command: True
    script.run = lambda command, _remedy: script.ran.append(command[-1])
    return script


def test_it_installs_only_what_is_missing_or_has_changed(do):
    for extra in ("demo", "demo", "dev", "demo", "dev"):
        do.install(extra)
    assert do.ran == [".[demo]", ".[dev]"]
    project = do.ROOT / "pyproject.toml"
    project.write_text(project.read_text().replace("line-length = ", "line-length = 1"))
    do.install("dev")
    assert len(do.ran) == 2
    project.write_text(project.read_text().replace("numpy>=", "numpy>"))
    do.install("dev")
    assert len(do.ran) == 3


def test_it_prefers_wheels(do):
    do.run = lambda command, _remedy: do.ran.extend(command)
    do.install("demo")
    assert "--prefer-binary" in do.ran


def test_without_exec_ctrl_c_lets_the_child_finish(tmp_path):
    """The way that Windows takes. A terminal's Ctrl-C goes to the whole group."""
    child = (
        "import time\ntry:\n print(flush=True); time.sleep(120)\n"
        "except KeyboardInterrupt:\n time.sleep(1); print('saved'); exit(7)"
    )
    parent = (
        "import runpy, signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler);"
        f"runpy.run_path({str(ROOT / 'do')!r})['wait_for']([sys.executable, '-c', {child!r}])"
    )
    options = {"stdout": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([sys.executable, "-c", parent], **options) as process:
        process.stdout.readline()
        os.killpg(process.pid, signal.SIGINT)
        assert (process.stdout.read(), process.wait()) == ("saved\n", 7)


def test_an_install_that_failed_is_tried_again(do):
    record, do.run = do.run, lambda *_: sys.exit("no network")
    with pytest.raises(SystemExit):
        do.install("demo")
    do.run = record
    do.install("demo")
    assert do.ran == [".[demo]"]


def test_missing_programs_are_named_with_the_command_that_installs_them(do, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: name in ("prometheus", "google-chrome"))
    with pytest.raises(SystemExit, match="PATH: promtool, alertmanager") as refusal:
        monkeypatch.setenv("PATH", "")
        do.test([])
    assert "--no-install-recommends curl prometheus prometheus-alertmanager\n" in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "expected"), [(["tset"], "python do test"), (["bench", "x"], "Name a benchmark")]
)
def test_a_wrong_command_installs_nothing(tmp_path, arguments, expected):
    command = [sys.executable, "-I", "-S", shutil.copy(ROOT / "do", tmp_path), *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1 and expected in result.stderr
    assert not (tmp_path / ".venv").exists()
