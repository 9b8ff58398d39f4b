"""Follows docs/start/tutorial.md from its second step on, with free ports."""

import os
import re
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.kafka import free_port, wait_until
from tests.support.services import ROOT, Process, program
from tests.support.worker import START_TIMEOUT

STEP = re.compile(
    r"Save this as `(?P<file>.+?)`.*?```\w+\n(?P<content>.*?)```"
    r"|```sh\n(?P<command>.*?)\n```|```text\n(?P<printed>.*?)\n```|\n> (?P<shown>.*?)\n",
    re.DOTALL,
)


class Terminal(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._jobs, self._last = folder, [], None
        (programs := folder / "bin").mkdir()
        (programs / "alertmanager").symlink_to(program("alertmanager", "prometheus-alertmanager"))
        path = os.pathsep.join(
            [str(programs), str(Path(sys.executable).parent), os.environ["PATH"]]
        )
        self._options = {"cwd": folder, "env": os.environ | {"PATH": path, "no_proxy": "*"}}

    def type(self, command):
        self._last = None
        if command.endswith("&"):
            stem, shell = self._folder / f"job{len(self._jobs)}", ["bash", "-c", command[:-1]]
            self._jobs.append(Process(shell, stem, start_new_session=True, **self._options))
            self.callback(self._stop, self._jobs[-1])
        elif re.match("amtool|curl", command):
            self._last = command  # a question, which the reader asks until the answer has come
        else:
            self._run(command)

    def output(self):
        assert all(job.poll() is None for job in self._jobs), [job.err for job in self._jobs]
        return self._run(self._last) if self._last else self.printed()

    def printed(self):
        return "".join(job.out + job.err for job in self._jobs)

    def _run(self, command):
        return subprocess.check_output(["bash", "-c", command], text=True, **self._options)

    def _stop(self, job):
        with job, suppress(ProcessLookupError):
            os.killpg(job.pid, signal.SIGTERM)
            job.wait(60)


@pytest.fixture
def text():
    ports = {usual: str(free_port()) for usual in ("9092", "9093", "6066")}
    whole = (ROOT / "docs/start/tutorial.md").read_text(encoding="utf-8")
    return re.sub("|".join(ports), lambda found: ports[found[0]], whole.partition("## 2.")[2])


def test_the_tutorial_and_every_link_that_its_commands_print(text, tmp_path, visit):
    page, tab = re.search(r"Open <(.+?)>", text)[1], None
    with Terminal(tmp_path) as terminal:
        for step in STEP.finditer(text):
            if step["file"]:
                (tmp_path / step["file"]).write_text(step["content"])
            elif step["command"]:
                terminal.type(step["command"])
            elif words := step["printed"]:
                patience = START_TIMEOUT if "ready" in words.lower() else 90
                wait_until(lambda words=words: words in terminal.output(), patience)
            else:
                tab = tab or visit(page)
                expect(tab.get_by_text(step["shown"]).first).to_be_visible()
        expect(tab.locator("article")).to_have_count(1)
        links = set(re.findall(r"http://\S+", terminal.printed()))
        assert sorted("#problem=" in link for link in links) == [False, True]  # run's and tail's
        for link in links:
            expect(visit(link).locator(".problem .state")).to_have_text("Recovered")
