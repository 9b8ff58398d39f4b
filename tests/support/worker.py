"""Real worker processes for tests."""

import re
import signal
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.forking import Forked
from tests.support.kafka import wait_until

START_TIMEOUT = 400  # with every kernel still to compile, on a busy machine
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def write_config(folder, brokers, app, monitors, **sections):
    """A config with short intervals and a free port. `sections` replace whole sections."""
    config = {
        "app": app,
        "kafka": {"brokers": brokers},
        "web": {"port": 0},
        "worker": {"checkpoint_every": "500ms", "merge_wait": "500ms"},
        "monitors": monitors,
        **sections,
    }
    path = Path(folder) / f"{app}.yml"
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


class Worker:
    """`shiftwatch run`, started at once. A `with` block kills it at the end."""

    may_fork = False  # benchmarks measure a whole process

    def __init__(self, config, *arguments, env=None):
        with tempfile.NamedTemporaryFile(dir=config.parent, suffix=".log", delete=False) as log:
            self._log = Path(log.name)
            arguments = ["run", str(config), *arguments]
            if self.may_fork and env is None:
                self.process = Forked(arguments, self._log)
            else:
                command = [sys.executable, "-m", "shiftwatch_agents", *arguments]
                self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)

    def __enter__(self):
        return self

    def __exit__(self, kind, *_):
        self.kill()
        if kind:
            print(self.log)

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    @property
    def url(self):
        return self.wait(lambda: re.findall(r"The page is at (\S+)\n", self.log))[-1]

    def wait(self, condition, timeout=START_TIMEOUT):
        """As `wait_until`, but fails at once if the worker ends."""

        def holds():
            assert self.process.poll() is None, f"Ended with {self.process.returncode}:\n{self.log}"
            return condition()

        return wait_until(holds, timeout)

    def said(self, words):
        """Waits for them in the log, which may follow the routes and the metrics."""
        self.wait(lambda: words in self.log)
        return self

    def get(self, path):
        """Status and text; status 0 if nothing answers."""
        try:
            with _DIRECT.open(self.url + path, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def ready(self):
        self.wait(lambda: self.get("/readyz")[0] == 200)
        return self

    def metric(self, name, **labels):
        """The sum of the samples of `shiftwatch_<name>` that have `labels`."""
        lines = self.get("/metrics")[1].splitlines()
        wanted = "\n".join(line for line in lines if line.startswith(f"shiftwatch_{name}"))
        families = text_string_to_metric_families(wanted)  # which is slow
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == f"shiftwatch_{name}" and labels.items() <= sample.labels.items()
        )

    def tracked(self, events, **labels):
        """Waits until this process has tracked so many events, and published their changes."""
        self.wait(lambda: self.metric("events_total", **labels) >= events)
        return self

    def stop(self, number=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(number)
        return self.ended()

    def ended(self):
        return self.process.wait(START_TIMEOUT)

    def kill(self):
        self.process.kill()
        self.process.wait()
