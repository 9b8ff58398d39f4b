"""What a task has made since its last commit: records to send, and counts for the metrics."""

from collections import defaultdict

from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.kafka.batches import Outgoing

_FULL_BYTES = 8 * 2**20
_RECORD_OVERHEAD = 500


class Outbox:
    """The contents of a task's next transaction."""

    def __init__(self) -> None:
        self.records: dict[tuple[str, int], list[Outgoing]] = defaultdict(list)
        self.outputs: list[Output] = []
        self.counts: dict[tuple[str, ...], float] = defaultdict(float)  # by counter and labels
        self.timestamps: list[float] = []  # of the oldest record of each batch with outputs
        self.offset_metadata: str | None = None  # if set, the group's offset is committed with it
        self.held_from: int | None = None  # the offset from which a stage still owes something
        self._bytes = 0

    def put(self, topic: str, partition: int, record: Outgoing) -> None:
        """Adds a record to send."""
        self.records[topic, partition].append(record)
        self._bytes += len(record[1] or b"") + _RECORD_OVERHEAD

    def count(self, amount: float, counter: str, *labels: str) -> None:
        """Adds to a counter, once the transaction commits."""
        if amount:
            self.counts[counter, *labels] += amount

    @property
    def is_full(self) -> bool:
        """Whether the task must commit before it reads on."""
        return self._bytes > _FULL_BYTES
