"""A fault run's input: transactions of which some abort, bad records, and a compacted topic."""

import json
import random
import threading
from contextlib import suppress
from itertools import islice

from confluent_kafka import KafkaException, Producer

from tests.support.kafka import create_topic, produce, read_all, wait_until
from tests.support.shops import keyed, payments

PAYMENTS, ORDERS = "payments", "orders"
EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": 2000,
    "min.cleanable.dirty.ratio": 0.01,
}
_TRANSACTION_RECORDS, _PAUSE_SECONDS = 150, 0.05
_QUIET_KEYS = 4000  # so that a recovery takes long enough to be hit


class Load(threading.Thread):
    def __init__(self, brokers, seed):
        super().__init__(daemon=True)
        self.aborted = 0
        self._brokers, self._chance, self._events = brokers, random.Random(seed), payments(seed)
        self._stopping = threading.Event()
        create_topic(brokers, PAYMENTS, 4)
        firsts = enumerate(islice(self._events, _QUIET_KEYS))
        produce(brokers, PAYMENTS, keyed({**event, "key": f"once-{n}"} for n, event in firsts))

    def run(self):
        while not self._stopping.is_set():
            # What became of a transaction that a fault broke off is read from the topic later.
            with suppress(KafkaException, BufferError):
                producer = self._new_producer()
                while not self._stopping.wait(_PAUSE_SECONDS):
                    self._transact(producer)
        self._new_producer()  # settles the last transaction

    def finish(self):
        self._stopping.set()
        self.join()

    def _new_producer(self):
        settings = {"transactional.id": "load", "partitioner": "murmur2_random", "log_level": 0}
        producer = Producer({"bootstrap.servers": self._brokers, **settings})
        producer.init_transactions(120)
        producer.list_topics(PAYMENTS, timeout=30)
        return producer

    def _transact(self, producer):
        producer.begin_transaction()
        for event in islice(self._events, _TRANSACTION_RECORDS):
            luck, value = self._chance.random(), json.dumps(event)
            if luck < 0.002:
                value = value[:-5]
            elif luck < 0.004:
                value = json.dumps({**event, "amount": "lots"})
            producer.produce(PAYMENTS, value, event["key"])
        if self._chance.random() < 0.1:
            producer.flush(30)
            producer.abort_transaction(30)
            self.aborted += 1
        else:
            producer.commit_transaction(30)


def fill_compacted_topic(brokers, seed):
    """Returns once Kafka has removed all that it will, so that every reader sees the same."""
    create_topic(brokers, ORDERS, 2, {**EAGER_COMPACTION, "segment.ms": 1})
    chance, events = random.Random(seed), payments(seed + 1)
    orders = [(f"order-{chance.randrange(8000)}", event) for event in islice(events, 12_000)]
    produce(brokers, ORDERS, orders, linger_ms=200)
    # The newest segment is never compacted: start one.
    produce(brokers, ORDERS, [(f"last-{n}", next(events), {"partition": n}) for n in range(2)])
    wait_until(lambda: len(read_all(brokers, ORDERS)) == len(dict(orders)) + 2)
