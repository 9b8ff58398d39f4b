"""Events through the senders and the receiver that workers use, on a simulated wall clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from benchmarks.incidents.traffic import Traffic
from shiftwatch_agents.engine.bucketing.receiver import MonitorReceiver, SumsReceiver
from shiftwatch_agents.engine.bucketing.sender import SumsSender
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import DEFAULT_MAX_WAIT, Monitor

MERGE_WAIT = 2


@dataclass
class Topic:
    """For each event of `traffic`, when it can first be read, and in which partition."""

    traffic: Traffic
    arrivals: np.ndarray
    partitions: np.ndarray


@dataclass
class Live:
    """One monitor. Every `tick` seconds, each partition is read to its end and reports."""

    monitor: Monitor
    topic: Topic
    tick: float = 10
    default_max_wait: int = DEFAULT_MAX_WAIT
    records: list[IncidentRecord] = field(default_factory=list)
    published: list[float] = field(default_factory=list)  # when each of those was

    def __post_init__(self) -> None:
        topic, count = self.topic, int(self.topic.partitions.max()) + 1
        self.now = float(topic.arrivals.min())
        self.receiver = SumsReceiver([self.monitor], self.default_max_wait)
        self._senders = [SumsSender(n, [self.monitor], MERGE_WAIT * SECOND) for n in range(count)]
        order = np.argsort(topic.arrivals, kind="stable")
        self._unread = [order[topic.partitions[order] == n] for n in range(count)]
        self._arrivals = [topic.arrivals[rows] for rows in self._unread]

    @property
    def judge(self) -> MonitorReceiver:
        return self.receiver.monitors[self.monitor.name]

    @property
    def late(self) -> int:
        return self.judge.incidents.values.late

    def until(self, end: float) -> "Live":
        while self.now < end:
            self.now += self.tick
            for number in range(len(self._senders)):
                self._report(number)
        return self

    def opened(self) -> Sequence[IncidentRecord]:
        return [each for each in self.records if each.state == "opened"]

    def _report(self, number: int) -> None:
        sender, arrivals = self._senders[number], self._arrivals[number]
        if count := int(arrivals.searchsorted(self.now, "right")):
            rows, self._unread[number] = np.split(self._unread[number], [count])
            found = self.topic.traffic.extracted(self.monitor, rows)
            sender.add({self.monitor.name: found}, round(arrivals[count - 1] * SECOND))
            self._arrivals[number] = arrivals[count:]
        steps = sender.report(len(self._senders), round(self.now * SECOND))
        for _, record in chain.from_iterable(steps):
            self.records += chain.from_iterable(self.receiver.receive(record))
        self.published += [self.now] * (len(self.records) - len(self.published))
