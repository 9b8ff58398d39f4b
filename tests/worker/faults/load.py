"""A fault run's input: transactions of which some abort, bad records, and a compacted topic.

Beside them go clicks, each with a key of its own, to a topic that may lose records.
"""

import json
import random
import threading
from collections import Counter
from contextlib import suppress
from itertools import islice

from confluent_kafka import KafkaException, Producer

from tests.support.kafka import create_topic, produce, read_all, wait_until
from tests.support.shops import START, keyed, payments

PAYMENTS, ORDERS, CLICKS = "payments", "orders", "clicks"
CLICK_PARTITIONS = 2
MAY_LOSE = {"unclean.leader.election.enable": "true"}
EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": 2000,
    "min.cleanable.dirty.ratio": 0.01,
}
BUCKET_SECONDS = 40  # ten of them outlast any fault, so that no event comes late
_TRANSACTION_RECORDS, _PAUSE_SECONDS = 150, 0.05
_QUIET_KEYS = 4000  # so that a recovery takes long enough to be hit


class Load(threading.Thread):
    def __init__(self, brokers, seed, replicas):
        super().__init__(daemon=True)
        self.aborted = self.clicks = 0
        self.unacknowledged = set()  # of the clicks
        self._counts = Counter(f"once-{n}" for n in range(_QUIET_KEYS))
        self._in_doubt = []  # transactions that a fault broke off
        self._brokers, self._chance, self._events = (
            brokers,
            random.Random(seed),
            _with_outages(seed),
        )
        self._stopping = threading.Event()
        create_topic(brokers, PAYMENTS, 4, replicas=replicas)
        create_topic(brokers, CLICKS, CLICK_PARTITIONS, MAY_LOSE, replicas)
        # Even without retries, a click may be written twice when its leader moves.
        self._clicker = Producer({"bootstrap.servers": brokers, "retries": 0, "log_level": 0})
        firsts = enumerate(islice(self._events, _QUIET_KEYS))
        produce(brokers, PAYMENTS, keyed({**event, "key": f"once-{n}"} for n, event in firsts))

    def run(self):
        clicking = threading.Thread(target=self._click, daemon=True)
        clicking.start()
        while not self._stopping.is_set():
            # What became of a transaction that a fault broke off is read from the topic later.
            with suppress(KafkaException, BufferError):
                producer = self._new_producer()
                while not self._stopping.wait(_PAUSE_SECONDS):
                    self._transact(producer)
        self._new_producer()  # settles the last transaction
        clicking.join()

    def finish(self):
        self._stopping.set()
        self.join()

    def counts(self, times_in_topic):
        """The events of each key, by this producer's own count."""
        landed = (
            events for events in self._in_doubt if events and events[0]["at"] in times_in_topic
        )
        return self._counts + Counter(event["key"] for events in landed for event in events)

    def _click(self):
        while not self._stopping.wait(_PAUSE_SECONDS):
            self.clicks += 1
            click = json.dumps({"id": str(self.clicks), "failed": False})
            self._clicker.produce(CLICKS, click, str(self.clicks), on_delivery=self._delivered)
            self._clicker.poll(0)
        self._clicker.flush(60)

    def _delivered(self, error, message):
        if error:
            self.unacknowledged.add(message.key().decode())

    def _new_producer(self):
        settings = {"transactional.id": "load", "partitioner": "murmur2_random", "log_level": 0}
        producer = Producer({"bootstrap.servers": self._brokers, **settings})
        producer.init_transactions(120)
        producer.list_topics(PAYMENTS, timeout=30)
        return producer

    def _transact(self, producer):
        producer.begin_transaction()
        readable = []
        for event in islice(self._events, _TRANSACTION_RECORDS):
            luck, value = self._chance.random(), json.dumps(event)
            if luck < 0.002:
                value = value[:-5]
            elif luck < 0.004:
                value = json.dumps({**event, "amount": "lots"})
            producer.produce(PAYMENTS, value, event["key"])
            readable += [event] if luck >= 0.002 else []
        if self._chance.random() < 0.1:
            producer.flush(30)
            producer.abort_transaction(30)
            self.aborted += 1
        else:
            self._in_doubt.append(readable)
            producer.commit_transaction(30)
            self._counts.update(event["key"] for event in self._in_doubt.pop())


def _with_outages(seed):
    """Every 150 buckets, most payments of one region are declined for ten buckets."""
    chance = random.Random(seed + 2)
    for event in payments(seed):
        period, bucket = divmod((event["at"] - START) // BUCKET_SECONDS, 150)
        is_out = event["region"] == f"r{period % 3}" and 120 <= bucket < 130
        yield {**event, "declined": chance.random() < (0.9 if is_out else 0.02)}


def fill_compacted_topic(brokers, seed, replicas):
    """Returns once Kafka has removed all that it will, so that every reader sees the same."""
    create_topic(brokers, ORDERS, 2, {**EAGER_COMPACTION, "segment.ms": 1}, replicas)
    chance, events = random.Random(seed), payments(seed + 1)
    orders = [(f"order-{chance.randrange(8000)}", event) for event in islice(events, 12_000)]
    produce(brokers, ORDERS, orders, linger_ms=200)
    # The newest segment is never compacted: start one.
    produce(brokers, ORDERS, [(f"last-{n}", next(events), {"partition": n}) for n in range(2)])
    wait_until(lambda: len(read_all(brokers, ORDERS)) == len(dict(orders)) + 2)
