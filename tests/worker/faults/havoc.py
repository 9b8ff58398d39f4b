"""The faults, done to real worker processes and a real broker."""

import signal
import time
from collections import Counter

from confluent_kafka import IsolationLevel, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from tests.support.worker import Worker

SESSION_SECONDS = 3
WORKER_FAULTS = ("kill", "freeze", "leave")
MOMENTS = ("at any moment", "in a commit", "in recovery")
_TRIES = 400


class Havoc:
    def __init__(self, kafka, config, outputs, chance):
        self.done = Counter()  # by fault and the moment that it was seen to hit
        self.workers, self.gone = [], []
        self._kafka, self._config, self._chance = kafka, config, chance
        self._outputs = [TopicPartition(t, n) for t, size in outputs for n in range(size)]
        self._admin = AdminClient({"bootstrap.servers": kafka.brokers, "log_level": 0})

    def top_up(self, count):
        while len(self.workers) < count:
            self.workers.append(Worker(self._config))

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
            # One that finds no broker at its very start says so and ends, as it should.
            assert fault in WORKER_FAULTS or all(worker.url for worker in self.workers)
            victim, moment = self._freeze_at(moment)
            if fault in WORKER_FAULTS:
                self._hit_worker(fault, victim)
            else:
                self._hit_broker(fault, victim, outage_seconds)
        self.done[fault, moment] += 1
        time.sleep(self._chance.uniform(0, 2))

    def end(self):
        for worker in self.workers:
            worker.kill()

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
        self._kafka.stop() if fault == "broker restart" else self._kafka.kill()
        frozen.process.send_signal(signal.SIGCONT)
        time.sleep(outage_seconds if fault == "outage" else 0)
        self._kafka.start()
        self.settle()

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
        for _ in range(_TRIES):
            victim.process.send_signal(signal.SIGSTOP)
            if opened := self._open_transactions():
                time.sleep(0.25)
                if opened & self._open_transactions():
                    return True
            victim.process.send_signal(signal.SIGCONT)
            time.sleep(self._chance.uniform(0, 0.01))
        return False

    def _open_transactions(self):
        def ends(level):
            asked = dict.fromkeys(self._outputs, OffsetSpec.latest())
            answers = self._admin.list_offsets(asked, isolation_level=level, request_timeout=5)
            return {(at.topic, at.partition): end.result().offset for at, end in answers.items()}

        try:
            written, stable = map(
                ends, (IsolationLevel.READ_UNCOMMITTED, IsolationLevel.READ_COMMITTED)
            )
        except KafkaException:
            return set()
        return {(at, end) for at, end in stable.items() if end < written[at]}
