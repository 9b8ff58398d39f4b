"""A worker without its broker."""

from itertools import islice

from shiftwatch_agents.kafka.local import LocalKafka
from tests.support.kafka import create_topic, produce
from tests.support.shops import keyed, monitors_for, payments
from tests.support.worker import Worker, write_config


def test_a_worker_waits_for_its_broker_and_can_be_stopped_without_it(tmp_path):
    with LocalKafka() as kafka:
        create_topic(kafka.brokers, "sales", 1)
        produce(kafka.brokers, "sales", keyed(islice(payments(1), 100)))
        monitors = {"failures": monitors_for("sales")["failures"]}
        with Worker(write_config(tmp_path, kafka.brokers, "shop", monitors)) as worker:
            assert worker.url
            kafka.kill()
            kafka.start()
            worker.tracked(100)
            kafka.kill()
            assert worker.stop() == 0
    assert "Traceback" not in worker.log
