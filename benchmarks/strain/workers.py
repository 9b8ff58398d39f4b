"""Workers at their defaults, on a rig's broker."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from benchmarks.worker.rig import Rig
from tests.support.worker import Worker, write_config


@contextmanager
def running(rig: Rig, monitors: dict[str, Any], count: int = 1) -> Iterator[tuple[str, list[Any]]]:
    """Gives the app's name, and its workers."""
    with rig.app() as app, tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        config = write_config(folder, rig.brokers, app, monitors, worker={})
        yield app, [stack.enter_context(Worker(config)) for _ in range(count)]
