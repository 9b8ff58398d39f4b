"""Fixtures for every test."""

import re
import uuid

import pytest

# These take long, and mostly wait. Last in line, they would leave the cores idle.
FIRST = ("tests/worker/faults/", "tests/web/", "tests/worker/", "tests/commands/", "tests/kafka/")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [not item.nodeid.startswith(folder) for folder in FIRST])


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
