"""What the tasks of one worker share."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from aiokafka import TopicPartition

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.incidents.sums.open_buckets import Crowds
from shiftwatch_agents.engine.merge.wire import Watermark
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.transactions import Transactions
from shiftwatch_agents.kafka.written import WriteLog
from shiftwatch_agents.worker.right_of_way import RightOfWay
from shiftwatch_agents.worker.side_thread import SideThread
from shiftwatch_agents.worker.status.metrics import Metrics

log = logging.getLogger(__name__)

_SELDOM_SECONDS = 60

MakeTransactions = Callable[
    [Cluster, str, TopicPartition, WriteLog, Callable[[], None]], Transactions
]


@dataclass
class Context:
    """The worker's connections, settings and metrics, as its tasks see them."""

    config: Config
    cluster: Cluster
    decoder: RecordDecoder
    metrics: Metrics
    keys_held: Callable[[str], int]
    make_transactions: MakeTransactions
    partition_counts: dict[str, int] = field(default_factory=dict)  # at the last assignment
    watermarks: dict[str, dict[int, Watermark]] = field(default_factory=lambda: defaultdict(dict))
    crowds: dict[str, Crowds] = field(default_factory=lambda: defaultdict(Crowds))  # by monitor
    right_of_way: RightOfWay = field(default_factory=RightOfWay)
    saving: set[TopicPartition] = field(default_factory=set)  # whose checkpoints are under way
    cuts_large_rejects: bool = False  # once the rejected topic has refused one
    stale_estimates: set[TopicPartition] = field(default_factory=set)  # Kafka lost some of theirs
    _warned_at: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.summing, self.judging, self.joining = (SideThread(self.right_of_way) for _ in range(3))

    def warn_once(self, message: str, *arguments: object) -> None:
        """For bad input that a metric goes on counting."""
        if message not in self._warned_at:
            self.warn_seldom(message, *arguments)

    def warn_seldom(self, message: str, *arguments: object) -> None:
        """For trouble that every task meets again and again."""
        if time.time() - self._warned_at.get(message, 0) > _SELDOM_SECONDS:
            self._warned_at[message] = time.time()
            log.warning(message, *arguments)
