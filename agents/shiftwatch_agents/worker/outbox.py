"""What a shard has made since its last commit: records to send, and counts for the metrics."""

from collections import defaultdict

from shiftwatch_agents.engine.outputs import Notice
from shiftwatch_agents.faust_glue.transactions import Outgoing

_FULL_BYTES = 8 * 2**20
_RECORD_OVERHEAD = 500


class Outbox:
    def __init__(self) -> None:
        self.records: dict[tuple[str, int], list[Outgoing]] = defaultdict(list)
        self.notices: list[Notice] = []
        self.counts: dict[tuple[str, ...], float] = defaultdict(float)  # by counter and labels
        self.timestamps: list[float] = []  # of the oldest record of each batch with outputs
        self._bytes = 0

    def put(self, topic: str, partition: int, record: Outgoing) -> None:
        self.records[topic, partition].append(record)
        self._bytes += len(record[1] or b"") + _RECORD_OVERHEAD

    def count(self, amount: float, counter: str, *labels: str) -> None:
        if amount:
            self.counts[counter, *labels] += amount

    @property
    def is_full(self) -> bool:
        return self._bytes > _FULL_BYTES
