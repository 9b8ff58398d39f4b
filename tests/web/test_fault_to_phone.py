"""A fault, through a real broker, worker, `tail` and Alertmanager, to a receiver and a browser."""

import json
import os
import random
import threading
import time
from contextlib import ExitStack

from confluent_kafka import Producer
from playwright.sync_api import expect

from tests.support.kafka import create_topic, free_port, wait_until
from tests.support.services import Alertmanager, Process, shiftwatch
from tests.support.worker import Worker, write_config
from tests.web.screen import painted
from tests.web.served import get


class Shop(threading.Thread):
    """Sends payments as time passes, after ten minutes of history. 1% fail; if `broken`, 90%."""

    def __init__(self, brokers, topic):
        super().__init__()
        self.broken = None
        self._topic, self._producer = topic, Producer({"bootstrap.servers": brokers})
        self._closed = threading.Event()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self._closed.set()
        self.join()

    def run(self):
        dice, second = random.Random(0), int(time.time()) - 600
        while not self._closed.wait(max(0, second - time.time())):
            for country in ("DE", "FR", "NO") * 50:
                risk = 0.9 if country == self.broken else 0.01
                value = json.dumps({"failed": dice.random() < risk, "country": country})
                key = f"m{dice.randrange(30)}"
                self._producer.produce(self._topic, value, key, timestamp=1000 * second)
            self._producer.poll(0)
            second += 1


def test_a_fault_is_one_alert_that_resolves_also_across_restarts(
    brokers, name, tmp_path, receiver, visit
):
    create_topic(brokers, name, 2)
    incidents = {"by": "country", "bucket": "1s"}
    monitors = {
        "failures": {"topic": name, "kind": "rate", "value": "failed", "incidents": incidents}
    }
    page = f"http://127.0.0.1:{(port := free_port())}"
    config = write_config(tmp_path, brokers, name, monitors, web={"port": port, "public_url": page})

    with ExitStack() as stack:
        alertmanager = stack.enter_context(Alertmanager(tmp_path, receiver))
        shop = stack.enter_context(Shop(brokers, name))

        def start_tail():
            flags = ["--incidents", "--format", "alertmanager", "--webhook-env", "HOOK"]
            command, hook = shiftwatch("tail", config, *flags), {"HOOK": alertmanager.url}
            tail = stack.enter_context(Process(command, tmp_path / "tail", env=os.environ | hook))
            tail.wait_for(lambda: "Posting" in tail.err)
            return tail

        def notices(count):
            wait_until(lambda: len(receiver.notices()) >= count)
            return receiver.notices()

        worker, tail = stack.enter_context(Worker(config)).ready(), start_tail()
        tab = visit(page)
        expect(tab.get_by_role("status")).to_contain_text("Nothing is wrong now")

        shop.broken = "DE"
        ((first, _),) = notices(1)
        expect(tab.locator("section.Open .scopes strong")).to_have_text("country DE")
        shop.broken = None
        assert notices(2) == [(first, "firing"), (first, "resolved")]
        expect(tab.locator("section.Recent .state")).to_have_text("Recovered")

        shop.broken = "FR"
        second, _ = notices(3)[2]
        tab.goto(receiver.accepted[-1]["alerts"][0]["generatorURL"])
        expect(tab.locator("article:has(.large) .state")).to_have_text("Open")
        before = get(page, "incident", id=second)["chart"]
        worker.kill()
        tail.kill()
        worker, tail = stack.enter_context(Worker(config)), start_tail()
        alertmanager.restart()
        assert [each["labels"]["id"] for each in wait_until(alertmanager.firing)] == [second]
        worker.ready()
        after = get(page, "incident", id=second)["chart"]
        assert after["observed"][: len(before["observed"])] == before["observed"]
        shop.broken = None
        assert notices(4)[2:] == [(second, "firing"), (second, "resolved")]
        expect(tab.locator("article .state")).to_have_text("Recovered")
        assert painted(tab.locator("article"), "bad") and painted(tab.locator("article"), "line0")
        assert alertmanager.firing() == []
    assert len(receiver.notices()) == 4
