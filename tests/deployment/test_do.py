"""The `do` script's decisions. The installers that it calls are replaced by a record of calls."""

import shutil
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
    assert "--no-install-recommends prometheus prometheus-alertmanager\n" in str(refusal.value)


@pytest.mark.parametrize(
    ("arguments", "expected"), [(["tset"], "python do test"), (["bench", "x"], "Name a benchmark")]
)
def test_a_wrong_command_installs_nothing(tmp_path, arguments, expected):
    command = [sys.executable, "-I", "-S", shutil.copy(ROOT / "do", tmp_path), *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 1 and expected in result.stderr
    assert not (tmp_path / ".venv").exists()
