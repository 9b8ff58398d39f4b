"""The demo's worker: a real `shiftwatch run`, watched through its metrics as any other would be."""

import asyncio
import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import aiohttp
import yaml
from prometheus_client.parser import text_string_to_metric_families

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import load_config
from shiftwatch_agents.kafka.local import LocalKafka, free_port
from shiftwatch_agents.kafka.local.java import GuardedProcess

MONITORS = Path(__file__).with_name("monitors.yml")
_PATIENCE_SECONDS = 900  # a first start compiles the trackers
_EVENTS, _CHANGES = "shiftwatch_events_total", "shiftwatch_changes_total"


class DemoWorker:
    def __init__(self, kafka: LocalKafka, folder: Path) -> None:
        port = free_port()
        self.page = f"http://127.0.0.1:{port}/"
        self.config_path, self._log = folder / "demo.yml", folder / "worker.log"
        places = yaml.safe_dump({"kafka": {"brokers": kafka.brokers}, "web": {"port": port}})
        self.config_path.write_text(MONITORS.read_text(encoding="utf-8") + places, encoding="utf-8")
        self.config = load_config(self.config_path)
        self._kafka = kafka
        self._process: GuardedProcess | None = None

    def start(self) -> None:
        command = [sys.executable, "-P", "-m", "shiftwatch_agents", "run", str(self.config_path)]
        self._process = GuardedProcess(command, self._log.parent, self._log)

    def kill(self) -> None:
        if self._process:
            self._process.kill()

    def require_running(self) -> None:
        if not self._kafka.running:
            raise ShiftwatchError(
                f"The demo's Kafka ended by itself ({self._kafka.last_error()}). Start it again."
            )
        if self._process and self._process.ended_within(0):
            raise self._failure("ended by itself")

    async def tracked(self, events: dict[str, int]) -> int:
        """Wait until each monitor has that many events, and return their number of changes."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            self.require_running()
            totals = await self._totals()
            if all(totals[_EVENTS, name] >= n for name, n in events.items()):
                return sum(totals[_CHANGES, name] for name in events)
            await asyncio.sleep(0.1)
        raise self._failure(f"has not caught up in {_PATIENCE_SECONDS} seconds")

    async def events(self, monitor: str) -> int:
        """How many it has tracked."""
        return (await self._totals())[_EVENTS, monitor]

    async def incidents(self) -> tuple[datetime | None, set[tuple[str, str]]]:
        """How far the first monitor is judged, and the id and state of its latest incidents."""
        if not (text := await self._get("api/incidents")):
            return None, set()
        answer = json.loads(text)
        judged = answer["monitors"][0]["judged_until"]
        held = {(each["id"], each["state"]) for each in answer["incidents"]}
        return judged and datetime.fromisoformat(judged), held

    async def _get(self, path: str) -> str:
        """Empty while the worker is starting."""
        with suppress(aiohttp.ClientError, TimeoutError):
            timeout = aiohttp.ClientTimeout(total=30)
            async with aiohttp.request("GET", self.page + path, timeout=timeout) as response:
                return await response.text() if response.ok else ""
        return ""

    async def _totals(self) -> Counter[tuple[str, str]]:
        """By metric and monitor."""
        text = await self._get("metrics")
        wanted = (line for line in text.splitlines() if line.startswith((_EVENTS, _CHANGES)))
        totals = Counter[tuple[str, str]]()
        for family in text_string_to_metric_families("\n".join(wanted)):
            for sample in family.samples:
                totals[sample.name, sample.labels["monitor"]] += int(sample.value)
        return totals

    def _failure(self, what: str) -> ShiftwatchError:
        last = self._log.read_text(errors="replace").strip().splitlines()[-5:]
        return ShiftwatchError("\n".join([f"The demo's worker {what}. Its log ends:", *last]))


@contextmanager
def demo_worker(kafka: LocalKafka) -> Iterator[DemoWorker]:
    """A worker that is yet to be started, and that ends with this process at the latest."""
    with TemporaryDirectory(prefix="shiftwatch-demo-", ignore_cleanup_errors=True) as folder:
        worker = DemoWorker(kafka, Path(folder))
        try:
            yield worker
        finally:
            worker.kill()  # its Kafka goes too, so there is nothing to save
