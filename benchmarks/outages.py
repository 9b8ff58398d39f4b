"""How soon the page drops its green when something stops, and how soon it has it back.

With the page open in Chromium, it stops in turn the producer, Kafka, the only worker, and one of
two workers. The workers have their defaults, and a bucket is five seconds.
"""

import argparse
import shutil
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack

from playwright.sync_api import Page, sync_playwright

from benchmarks.strain.monitors import payments
from shiftwatch_agents.kafka.local import LocalKafka, free_port
from tests.support.kafka import create_topic
from tests.support.worker import Worker, write_config

_BUCKET_SECONDS, _RATE, _PATIENCE_MS = 5, 200, 240_000
_TOPIC = "payments"
_MONITOR = {
    "topic": _TOPIC, "kind": "rate", "value": "status", "match": "declined",
    "incidents": {"by": "processor", "bucket": f"{_BUCKET_SECONDS}s"},
}  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(prog="python do bench outages", description=__doc__)
    parser.add_argument("--seconds", type=float, default=30, help="how long each outage lasts")
    seconds = parser.parse_args().seconds
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalKafka() as kafka,
        sync_playwright() as playwright,
        ExitStack() as workers,
        ExitStack() as producer,
    ):
        create_topic(kafka.brokers, _TOPIC)
        config = write_config(folder, kafka.brokers, "shop", {"failures": _MONITOR}, worker={})
        port, started = str(free_port()), list[Worker]()

        def start(*arguments: str) -> None:
            started.append(workers.enter_context(Worker(config, *arguments)))

        def produce(history: float = 0) -> None:
            producer.enter_context(payments(kafka.brokers, _TOPIC, history, _RATE, thinning=1))

        start("--port", port)
        url = started[0].ready().url
        produce(history=100 * _BUCKET_SECONDS)
        path = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
        tab = playwright.chromium.launch(executable_path=path).new_page()
        tab.set_default_timeout(_PATIENCE_MS)
        tab.goto(url)
        _time(tab, "The producer", seconds, producer.close, produce)
        _time(tab, "Kafka", seconds, kafka.kill, kafka.start)
        _time(tab, "The only worker", seconds, started[0].kill, lambda: start("--port", port))
        start()
        started[-1].wait(lambda: started[-1].metric("partitions", state="running"))
        send = started[-1].process.send_signal
        freeze, thaw = (lambda: send(signal.SIGSTOP)), (lambda: send(signal.SIGCONT))
        _time(tab, "One of two workers", seconds, freeze, thaw)


def _time(
    tab: Page, what: str, seconds: float, stop: Callable[[], None], start: Callable[[], None]
) -> None:
    well, heading = tab.locator(".verdict.well"), tab.locator(".verdict h2")
    well.wait_for()
    stop()
    stopped = time.monotonic()
    well.wait_for(state="detached")
    noticed, first = time.monotonic() - stopped, heading.text_content()
    time.sleep(max(seconds - noticed, 0))
    last, restarted = heading.text_content(), time.monotonic()
    start()
    well.wait_for()
    recovered = time.monotonic() - restarted
    print(
        f"{what}: no longer green after {noticed:.0f} s, and green {recovered:.0f} s after its"
        f" start.\n  At first: {first}\n  At last: {last}",
        flush=True,
    )


if __name__ == "__main__":
    main()
