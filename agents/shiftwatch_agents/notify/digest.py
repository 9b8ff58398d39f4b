"""The changes that go out in one message."""

from collections import Counter
from collections.abc import Iterable

from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.engine.tracking.sizes import size_of


class Digest:
    """Counts every change and keeps the `most_kept` largest of each monitor, or else all."""

    def __init__(self, most_kept: int | None = None, changes: Iterable[ChangeRecord] = ()) -> None:
        self.counts = Counter[str]()
        self.changes: list[ChangeRecord] = []  # in the topic's order
        self._most_kept = most_kept
        self.add(changes)

    def __len__(self) -> int:
        return self.counts.total()

    def add(self, changes: Iterable[ChangeRecord]) -> None:
        for change in changes:
            self.counts[change.monitor] += 1
            self.changes.append(change)
        if most := self._most_kept:
            kept = {id(each) for monitor in self.counts for each in self.largest(monitor)[:most]}
            self.changes = [change for change in self.changes if id(change) in kept]

    def largest(self, monitor: str) -> list[ChangeRecord]:
        """The monitor's kept changes, the largest first."""
        own = (each for each in self.changes if each.monitor == monitor)
        return sorted(own, key=lambda each: size_of(each.before, each.after), reverse=True)

    @property
    def summary(self) -> str:
        if len(self) == 1:
            return self.changes[0].summary
        parts = (f"{count:,} in {monitor}" for monitor, count in self.counts.most_common())
        return f"{len(self):,} changes: {', '.join(parts)}."
