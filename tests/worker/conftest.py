import pytest

from shiftwatch_agents.config import load_config
from tests.support.worker import write_config
from tests.worker.memory_kafka import MemoryKafka, MemoryWorker


@pytest.fixture
def kafka():
    return MemoryKafka()


@pytest.fixture
def start(tmp_path, kafka):
    def start_worker(checkpoint_every="1h", topics=("in",), standbys=(), **settings):
        monitors = {"m": {"topic": "in", "kind": "rate", "value": "failed", **settings}}
        worker = {"checkpoint_every": checkpoint_every, "merge_wait": "50ms"}
        path = write_config(tmp_path, "localhost:1", "app", monitors, worker=worker)
        started = MemoryWorker(load_config(path), kafka)
        started.own(*topics, standbys=standbys)
        return started

    return start_worker
