"""Starts `shiftwatch` from a process that has done its imports, which take most of a start."""

import multiprocessing.forkserver
import os
import subprocess
import sys
from unittest import mock

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.preloaded"])


class Forked:
    """A process of its own, with the part of `subprocess.Popen` that the tests use."""

    def __init__(self, arguments, log):
        with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
            multiprocessing.forkserver.ensure_running()  # it finds what to preload only so
        self._process = _CONTEXT.Process(
            target=_run, args=(arguments, log, dict(os.environ)), daemon=True
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.returncode is None:
            raise subprocess.TimeoutExpired("shiftwatch", timeout)
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)

    def kill(self):
        self._process.kill()


def _run(arguments, log, environment):
    from shiftwatch_agents.commands.cli import main

    os.environ.clear()
    os.environ.update(environment)
    with log.open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    main(arguments)
