"""A Shiftwatch worker at its defaults, watched from outside through its metrics."""

import os
import re
import subprocess
import sys
import time
import urllib.request
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple, Self

import psutil
import yaml

_PATIENCE_SECONDS = 600
_WITHOUT_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_SAMPLE = re.compile(r'^shiftwatch_(\w+)\{(?:.*state="(\w+)")?.*\} (\S+)$', re.MULTILINE)
_MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Failed(Exception):
    pass


class Span(NamedTuple):
    events: int
    seconds: float
    cpu_seconds: float

    @property
    def rate(self) -> float:
        return self.events / self.seconds


def write_config(
    folder: Path,
    brokers: str,
    topic: str,
    app: str,
    settings: Mapping[str, object] = {},
    sections: Mapping[str, object] = {},
) -> Path:
    """`settings` are added to the monitor, and `sections` to the config."""
    monitor = {"topic": topic, "kind": "rate", "value": "status", "match": {"equals": "declined"}}
    config = {
        "app": app,
        "kafka": {"brokers": brokers},
        "web": {"port": 0},
        "monitors": {"failures": {**monitor, **settings}},
        **sections,
    }
    (path := folder / f"{app}.yml").write_text(yaml.safe_dump(config))
    return path


class Worker:
    """A `with` block kills it at the end."""

    def __init__(self, path: Path) -> None:
        self._log = path.with_suffix(".log")
        command = [sys.executable, "-m", "shiftwatch_agents", "run", str(path)]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        self._usage = psutil.Process(self._process.pid)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()

    def metrics(self) -> Counter[str]:
        """Summed over their labels; partitions go by their state. Empty before it serves."""
        if self._process.poll() is not None:
            raise Failed(f"The worker has ended:\n{self._log.read_text()}")
        totals = Counter[str]()
        if address := re.search(r"The page is at (\S+)\n", self._log.read_text()):
            with _WITHOUT_PROXY.open(f"{address[1]}/metrics", timeout=_PATIENCE_SECONDS) as answer:
                for name, state, value in _SAMPLE.findall(answer.read().decode()):
                    totals[state or name] += float(value)  # type: ignore[assignment]
        return totals

    def wait(self, holds: Callable[[Counter[str]], object], step: float = 0.1) -> Counter[str]:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not holds(metrics := self.metrics()):
            if time.monotonic() > deadline:
                raise Failed(f"The worker takes too long:\n{self._log.read_text()}")
            time.sleep(step)
        return metrics

    def ready(self) -> Counter[str]:
        return self.wait(lambda metrics: metrics["running"] and not metrics["recovering"])

    def track(self, events: int, checkpoints: int | None = None) -> Span:
        """From its first running partition until it has tracked `events`, or has made so many
        `checkpoints` for each partition."""
        begun = time.monotonic(), self.cpu_seconds()

        def has_begun(metrics: Counter[str]) -> bool:
            nonlocal begun
            if not metrics["running"]:
                begun = time.monotonic(), self.cpu_seconds()
            return bool(metrics["running"])

        def has_ended(metrics: Counter[str]) -> bool:
            rounds = metrics["checkpoint_seconds_count"] / max(metrics["running"], 1)
            return metrics["events_total"] >= events or rounds >= (checkpoints or float("inf"))

        self.wait(has_begun, step=0.02)
        # A scrape costs the worker some milliseconds, so they are few until the end is near.
        while not has_ended(metrics := self.metrics()):
            spent, done = time.monotonic() - begun[0], metrics["events_total"]
            if spent > _PATIENCE_SECONDS:
                raise Failed(f"The worker takes too long:\n{self._log.read_text()}")
            time.sleep(min(max(spent * (events - done) / (2 * done) if done else 0.2, 0.03), 1))
        return Span(
            int(metrics["events_total"]), time.monotonic() - begun[0], self.cpu_seconds() - begun[1]
        )

    def lag(self) -> float:
        return self.metrics()["consumer_lag_records"]

    def cpu_seconds(self) -> float:
        return float(sum(self._usage.cpu_times()[:2]))

    def resident_bytes(self) -> int:
        return int(self._usage.memory_info().rss)

    def stop(self) -> int:
        """Ends it after a last checkpoint, and returns the most bytes it ever had resident."""
        self._process.terminate()
        _, status, usage = os.wait4(self._process.pid, 0)
        self._process.returncode = os.waitstatus_to_exitcode(status)
        if self._process.returncode or "WARNING" in self._log.read_text():
            raise Failed(f"The worker did not run cleanly:\n{self._log.read_text()}")
        return usage.ru_maxrss * _MAXRSS_UNIT
