"""The engine for a stream of batches that is already in order: a file, or one partition."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from shiftwatch_agents.engine.clock import Clock
from shiftwatch_agents.engine.columns.events import Batch, Rejection
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.observer import Observer
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.engine.tracking.trackers import Trackers

MakeObserver = Callable[[Monitor], Observer]


class Outcome(NamedTuple):
    """Positions are those of records in the batch. A record may be rejected by several monitors."""

    outputs: list[Output]
    rejections: list[Rejection]


class Pipeline:
    """Runs batches through some monitors' trackers. Both `replay` and the worker use it."""

    def __init__(self, monitors: Sequence[Monitor], observe: MakeObserver | None = None) -> None:
        self.trackers = {m.name: Trackers(m, observe(m) if observe else None) for m in monitors}
        self._clocks = {monitor.name: Clock() for monitor in monitors}

    def process(self, batch: Batch) -> Outcome:
        """Tracks the batch. Changes come in the order of their records, then overdue silences."""
        revealed, overdue, rejections = list[Output](), list[Output](), list[Rejection]()
        for name, trackers in self.trackers.items():
            found = extract(trackers.monitor, batch)
            rejections += found.rejections
            revealed += [
                Output(int(found.positions[position]), started, detected, record)
                for position, started, detected, record in trackers.apply(found.events)
            ]
            self._clocks[name].see(found.clock)
            overdue += trackers.sweep(self._clocks[name].watermark)
        revealed.sort(key=lambda output: output.position)
        return Outcome(revealed + overdue, sorted(rejections))


def fields_of(monitors: Sequence[Monitor]) -> list[str]:
    """The fields that a batch must have for `monitors`."""
    return list(dict.fromkeys(field for monitor in monitors for field in monitor.fields))
