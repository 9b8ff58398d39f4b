"""The broker, its topics, and the programs that take turns on them."""

import asyncio
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from aiokafka.admin import AIOKafkaAdminClient

from benchmarks.worker import load, metrics
from benchmarks.worker.formats import shape_named
from benchmarks.worker.peers import Peer
from benchmarks.worker.running import Failed, Span, Worker, write_config
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.local import LocalKafka
from shiftwatch_agents.kafka.topics import TopicSpec, open_topics
from tests.support.registry import SchemaRegistry

_ROOT = Path(__file__).parents[2]
_PEER_PATIENCE_SECONDS = 600
_BROKER_SETTINGS = {
    # Compaction would change a changelog between two readings of it, and take a core meanwhile.
    "log.cleaner.backoff.ms": 86_400_000,
    "log.segment.delete.delay.ms": 0,
}


class Backlog(NamedTuple):
    topic: str
    events: int


class Rig:
    def __init__(self, folder: Path, brokers: str, registry: SchemaRegistry) -> None:
        self.brokers, self._folder, self._registry = brokers, folder, registry
        self._backlogs: dict[str, Backlog] = {}
        self._numbers = itertools.count()

    def backlog(self, keys: int, events: int, shape: str = "small") -> Backlog:
        """Made once, for all programs and rounds."""
        if (topic := f"payments-{keys}-{events}-{shape}") not in self._backlogs:
            source = self._source(keys, shape)
            sent = asyncio.run(load.fill(self.brokers, self.create_topic(topic), source, events))
            self._backlogs[topic] = Backlog(topic, sent)
            os.sync()  # or the first program would compete with the disk
        return self._backlogs[topic]

    def _source(self, keys: int, shape: str) -> load.Source:
        if shape == "metrics":
            return metrics.Exports()
        given = load.SMALL if shape == "small" else shape_named(shape, self._registry)
        return load.Payments(keys, given)

    def create_topic(self, name: str, partitions: int = load.PARTITIONS) -> str:
        async def create() -> None:
            async with open_topics(KafkaConfig(brokers=self.brokers)) as topics:
                spec = TopicSpec(name, partitions, {"cleanup.policy": "delete"})
                await topics.ensure([spec])

        asyncio.run(create())
        return name

    @contextmanager
    def app(self) -> Iterator[str]:
        """A fresh name. Topics with that name in theirs are deleted at the end."""
        name = f"app{next(self._numbers):04d}"
        yield name
        asyncio.run(self._delete_topics(name))

    def worker(
        self,
        topic: str,
        app: str,
        key_field: str | None = None,
        settings: Mapping[str, object] = {},
    ) -> Worker:
        """`settings` are added to the monitor."""
        sections: dict[str, object] = {}
        if topic.endswith(("avro", "protobuf")):
            sections["schema_registry"] = {"url": self._registry.url}
        if topic.endswith("metrics"):
            sections["monitors"] = metrics.monitors_of(topic)
        monitor = {**settings, "key": key_field} if key_field else settings
        return Worker(write_config(self._folder, self.brokers, topic, app, monitor, sections))

    def backtest(self, backlog: Backlog, settings: Mapping[str, object]) -> Span:
        """The whole command. `settings` are added to the monitor."""
        config = write_config(self._folder, self.brokers, backlog.topic, "backtest", settings)
        command = ["replay", "--config", str(config), "--since", "1y", "--incidents"]
        began, before = time.monotonic(), os.times()
        result = subprocess.run(
            [sys.executable, "-m", "shiftwatch_agents", *command], capture_output=True, text=True
        )
        if result.returncode or f"in {backlog.events:,} events" not in result.stderr:
            raise Failed(f"The backtest has failed:\n{result.stderr[-3000:]}")
        cpu_seconds = sum(os.times()[2:4]) - sum(before[2:4])
        return Span(backlog.events, time.monotonic() - began, cpu_seconds)

    def peer(self, program: Peer, backlog: Backlog, seconds: float) -> Span:
        with self.app() as app, tempfile.TemporaryDirectory(dir=self._folder) as state:
            arguments = program.__name__, self.brokers, backlog.topic, app, backlog.events, seconds
            result = subprocess.run(
                [sys.executable, "-m", program.__module__, *map(str, arguments)],
                cwd=state,
                env={**os.environ, "PYTHONPATH": str(_ROOT), "REGISTRY": self._registry.url},
                capture_output=True, text=True, timeout=_PEER_PATIENCE_SECONDS,
            )  # fmt: skip
        if result.returncode or not result.stdout:
            raise Failed(f"{program.__name__} has failed:\n{result.stderr[-3000:]}")
        return Span(*json.loads(result.stdout.splitlines()[-1]))

    def stored_bytes(self, topic: str) -> int:
        return sum(file.stat().st_size for file in self._folder.glob(f"*/{topic}-[0-9]/*.log"))

    async def _delete_topics(self, app: str) -> None:
        admin = AIOKafkaAdminClient(bootstrap_servers=self.brokers)
        try:
            await admin.start()
            if names := [name for name in await admin.list_topics() if app in name]:
                await admin.delete_topics(names)
        finally:
            await admin.close()


@contextmanager
def open_rig(needed_bytes: float) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory(prefix="shiftwatch-bench-") as folder:
        if shutil.disk_usage(folder).free < needed_bytes:
            raise Failed(
                f"The topics need {needed_bytes / 1e9:.0f} GB in {Path(folder).parent}."
                " Free some, set TMPDIR to another folder, or lower --events."
            )
        with (
            LocalKafka(directory=folder, properties=_BROKER_SETTINGS) as kafka,
            SchemaRegistry() as registry,
        ):
            yield Rig(Path(folder), kafka.brokers, registry)
            kafka.kill()  # its data need not reach the disk
