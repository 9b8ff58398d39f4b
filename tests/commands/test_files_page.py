"""The examples of docs/guides/files.md that need no Kafka."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.inputs.files.samples import run

PAGE = (Path(__file__).parents[2] / "docs/guides/files.md").read_text(encoding="utf-8")


def test_each_example_finds_the_shop_that_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    program, file = re.search(r'(?s)python -c "(.*?)" > (\S+)', PAGE).groups()
    Path(file).write_bytes(subprocess.check_output([sys.executable, "-c", program]))
    commands = re.findall(r"(?m)^python do shiftwatch ((?:replay|explain) .*)", PAGE)
    changes, incidents, explained = (
        run(*shlex.split(each)).stdout.splitlines()[1:] for each in commands
    )
    assert len(changes) == len(incidents) == 1
    assert all(
        "east" in lines[0] and "up from" in lines[0] for lines in (changes, incidents, explained)
    )
