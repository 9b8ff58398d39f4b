"""A kernel that compiled after the worker had joined its group would hold up its judge."""

import logging
import subprocess
import sys
import uuid
from types import SimpleNamespace

from shiftwatch.internal import kernel
from shiftwatch_agents.worker.lifecycle.warm_up import warm_up
from shiftwatch_agents.worker.state import checkpoint
from tests.support.services import ROOT

SCRIPT = """
import gc, sys
from types import SimpleNamespace
from numba.core.dispatcher import Dispatcher
from benchmarks.disorder.hosts import Fault, Host, monitor, requests
from benchmarks.disorder.live import Live
from benchmarks.incidents.traffic import MONDAY, monitor_of
from shiftwatch_agents.worker.lifecycle.warm_up import warm_up

def compiled():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {(k.py_func.__module__, k.__name__, str(s)) for k in kernels for s in k.signatures}

pairs = monitor_of("rate", {}, key=["shop", "till"])
warm_up(SimpleNamespace(problems=None, monitors=[pairs], schema_registry=None))
for kind in ("rate", "level", "volume", "mix"):
    watched = monitor(kind)
    warm_up(SimpleNamespace(problems=None, monitors=[watched], schema_registry=None))
    before = compiled()
    topic = requests(kind, [Host(clock=900), *[Host()] * 9], 5000, [Fault(3300, 3700)])
    live = Live(watched, topic, tick=200).until(MONDAY + 4800)
    assert live.opened() and live.judge.incidents.details(), kind
    if late := compiled() - before:
        sys.exit(f"{kind}: {sorted(late)}")
"""


def test_an_incident_needs_no_kernel_that_the_warm_up_leaves_out():
    """In a process of its own, since other tests have loaded every kernel into this one."""
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, check=False
    )
    assert done.returncode == 0, done.stderr.decode()


def test_it_says_once_that_it_compiles_and_only_if_it_does(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "shiftwatch_agents")
    config = SimpleNamespace(problems=None, monitors=[], schema_registry=None)
    warm_up(config)
    never_stored = uuid.uuid4().int % 2**62

    @kernel
    def add(number):
        return number + never_stored

    monkeypatch.setattr(checkpoint, "compile_kernels", lambda: (add(1), add(1.0)))
    for notices in (1, 0):
        caplog.clear()
        warm_up(config)
        assert caplog.text.count("Compiling the trackers") == notices
