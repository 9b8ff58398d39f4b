"""Fixtures for every test."""

import logging
import re
import uuid

import pytest

# The engine's tests compile the kernels, which each worker would otherwise do at once. The others
# take long and mostly wait: last in line, they would leave the cores idle.
FIRST = [f"tests/{each}/" for each in ("engine", "worker/faults", "web", "worker", "commands")]


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(folder) for folder in FIRST])


@pytest.fixture(autouse=True, scope="session")
def forked_workers():
    from tests.support.worker import Worker

    Worker.may_fork = True


@pytest.fixture(autouse=True)
def same_logging_afterwards():
    """Commands set up logging for their process, which the tests share."""

    def loggers():
        named = list(logging.root.manager.loggerDict.values())
        return [logging.root, *(each for each in named if isinstance(each, logging.Logger))]

    levels = {logger: logger.level for logger in loggers()}
    yield
    for logger in loggers():
        if logger.level != (level := levels.get(logger, logging.NOTSET)):
            logger.setLevel(level)


@pytest.fixture(scope="session")
def brokers():
    """The address of a real Kafka. Each xdist worker that asks gets its own."""
    from tests.support.broker import any_kafka

    with any_kafka() as address:
        yield address


@pytest.fixture
def name(request):
    """A name for apps and topics that no other test uses."""
    words = re.sub(r"[^a-z0-9]+", "-", request.node.name.lower().removeprefix("test_"))
    return f"{words[:30].strip('-')}-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def receiver():
    """An HTTP server that keeps what is posted to it."""
    from tests.support.services import Receiver, serving

    with serving(Receiver()) as server:
        yield server


@pytest.fixture
def produce_requests(monkeypatch):
    """The record batches of each produce request that this process sends."""
    from aiokafka.protocol.produce import ProduceRequest

    seen, make = [], ProduceRequest.__init__

    def watched(self, transactional_id, required_acks, timeout, topics):
        seen.append([bytes(batch) for _, batches in topics for _, batch in batches])
        make(self, transactional_id, required_acks, timeout, topics)

    monkeypatch.setattr(ProduceRequest, "__init__", watched)
    return seen
