"""What `replay` needs of its source, which is a file or some topics."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.inputs.files.skipped import Skipped

T = TypeVar("T")


class Replayed(Protocol):
    name: str
    monitors: list[Monitor]
    is_in_time_order: bool
    rows: int  # that were read so far
    skipped: Skipped

    def run(self, consumer: Callable[[Iterator[Batch]], T]) -> T:
        """Gives all batches to `consumer`. It is an error if no monitor can use any row."""

    def skip(self, rejections: Iterable[Rejection]) -> None:
        """Takes note of what the engine refused in the latest batch."""
