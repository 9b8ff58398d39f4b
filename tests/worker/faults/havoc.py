"""The faults, done to real worker processes and real brokers."""

import signal
import time
from collections import Counter, defaultdict
from contextlib import suppress

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from tests.support.kafka import read_all, wait_until
from tests.support.worker import Worker

SESSION_SECONDS = 3
WORKER_FAULTS = ("kill", "freeze", "leave")
MOMENTS = ("at any moment", "in a commit", "in recovery")
_AIM_SECONDS = 15  # the victim hardly runs meanwhile, and may lose its partitions
_BROKER_SESSION_SECONDS = 6


class Havoc:
    def __init__(self, kafka, configs, outputs, lossy, chance):
        """`lossy` are the topics that allow unclean elections."""
        self.cut_off = defaultdict(list)  # by topic: the messages that such an election put at risk
        self.done = Counter()  # by fault and the moment that it was seen to hit
        self.workers, self.gone = [], []
        self._kafka, self._configs, self._lossy, self._chance = kafka, configs, lossy, chance
        self._outputs = [TopicPartition(t, n) for t, size in outputs for n in range(size)]
        self._admin = None

    def top_up(self, count):
        while len(self.workers) < count:
            self.workers.append(Worker(self._chance.choice(self._configs)))

    def settle(self):
        """Workers must get over every fault by themselves."""
        for worker in self.workers:
            worker.ready()

    def strike(self, fault, moment, outage_seconds=60):
        self.top_up(2)
        if fault == "join":
            self.top_up(3)
            moment = MOMENTS[0]
        else:
            if fault == "unclean election":
                self.settle()
                return self._elect_uncleanly(moment)
            # One that finds no broker at its very start says so and ends, as it should.
            assert fault in WORKER_FAULTS or all(worker.url for worker in self.workers)
            victim, moment = self._freeze_at(moment)
            if fault in WORKER_FAULTS:
                self._hit_worker(fault, victim)
            else:
                self._hit_broker(fault, victim, outage_seconds)
        return self._count(fault, moment)

    def end(self):
        for worker in self.workers:
            worker.kill()

    def _count(self, fault, moment):
        self.done[fault, moment] += 1
        time.sleep(self._chance.uniform(0, 2))

    def _hit_worker(self, fault, victim):
        if fault == "freeze":
            time.sleep(SESSION_SECONDS * self._chance.uniform(1.2, 2))
            return victim.process.send_signal(signal.SIGCONT)
        if fault == "kill":
            victim.kill()
        else:
            victim.process.send_signal(signal.SIGTERM)
            assert victim.stop(signal.SIGCONT) == 0, victim.log
        self.workers.remove(victim)
        return self.gone.append(victim)

    def _hit_broker(self, fault, frozen, outage_seconds):
        kafka, broker = self._kafka, self._chance.choice(list(self._kafka.nodes))
        if fault == "broker freeze":
            with kafka.frozen(broker):
                frozen.process.send_signal(signal.SIGCONT)
                time.sleep(_BROKER_SESSION_SECONDS * self._chance.uniform(0.5, 3))
        else:
            if fault == "outage":
                kafka.kill()
            else:
                kafka.nodes[broker].stop() if fault == "broker restart" else kafka.kill(broker)
            frozen.process.send_signal(signal.SIGCONT)
            time.sleep(outage_seconds if fault == "outage" else 0)
            kafka.start()
        kafka.wait_until_in_sync()
        self.settle()

    def _elect_uncleanly(self, moment):
        """The workers stand still only while it is noted what the cut will take."""

        def signal_all(number):
            for worker in self.workers:
                worker.process.send_signal(number)

        kafka, laggard = self._kafka, self._chance.choice(list(self._kafka.nodes))
        kafka.wait_until_in_sync()
        safe = wait_until(lambda: self._ends(IsolationLevel.READ_COMMITTED))
        with kafka.unclean_election(laggard, self._lossy, lambda: signal_all(signal.SIGCONT)):
            self._wait_for_outputs()
            _, moment = self._freeze_at(moment if moment == "in a commit" else MOMENTS[0])
            signal_all(signal.SIGSTOP)
            for topic in {topic for topic, _ in safe if not topic.endswith(".changelog")}:
                starts = {number: end for (name, number), end in safe.items() if name == topic}
                if topic in self._lossy:
                    self.cut_off[topic] += read_all(
                        kafka.brokers, topic, starts, "read_uncommitted"
                    )
        kafka.wait_until_in_sync()
        self.settle()
        self._count("unclean election", moment)

    def _wait_for_outputs(self):
        """So that the cut has something to take from most partitions."""
        before = wait_until(lambda: self._ends(IsolationLevel.READ_COMMITTED))

        def have_moved():
            ends = self._ends(IsolationLevel.READ_COMMITTED)
            return sum(end > before[at] for at, end in ends.items()) > 0.8 * len(before)

        with suppress(TimeoutError):
            wait_until(have_moved, 20)

    def _freeze_at(self, moment):
        """A worker that stands still at `moment`; or at any, if that could not be caught."""
        if moment == "in recovery":
            if len(self.workers) == 3:
                self._hit_worker("kill", self._chance.choice(self.workers))
                self.done["kill", MOMENTS[0]] += 1
            self.top_up(3)
            victim = self.workers[-1]
            return victim, moment if self._catch_recovery(victim) else MOMENTS[0]
        victim = self._chance.choice(self.workers)
        assert victim.url
        if moment == "in a commit":
            self.settle()
            if self._catch_commit(victim):
                return victim, moment
        victim.process.send_signal(signal.SIGSTOP)
        return victim, MOMENTS[0]

    def _catch_recovery(self, victim):
        while not (caught := victim.metric("partitions", state="recovering")):
            assert victim.process.poll() is None, victim.log
            if victim.get("/readyz")[0] == 200:
                break
        victim.process.send_signal(signal.SIGSTOP)
        return caught

    def _catch_commit(self, victim):
        """A transaction that stays open while the worker is stopped is the worker's."""
        deadline = time.monotonic() + _AIM_SECONDS
        while time.monotonic() < deadline:
            victim.process.send_signal(signal.SIGSTOP)
            if opened := self._open_transactions():
                time.sleep(0.25)
                if opened & self._open_transactions():
                    return True
            victim.process.send_signal(signal.SIGCONT)
            time.sleep(self._chance.uniform(0, 0.01))
        return False

    def _open_transactions(self):
        written = self._ends(IsolationLevel.READ_UNCOMMITTED)
        stable = self._ends(IsolationLevel.READ_COMMITTED)
        return {(at, end) for at, end in stable.items() if end < written.get(at, 0)}

    def _ends(self, level):
        """Empty if some partition does not answer."""
        if self._admin is None:
            self._admin = AdminClient({"bootstrap.servers": self._kafka.brokers, "log_level": 0})
        asked = dict.fromkeys(self._outputs, OffsetSpec.latest())
        answers = self._admin.list_offsets(asked, isolation_level=level, request_timeout=5)
        try:
            return {(at.topic, at.partition): end.result().offset for at, end in answers.items()}
        except KafkaException:
            self._admin = None  # it would keep asking the former leaders
            return {}
