"""The page on a real server, over trackers that a test feeds by hand."""

import asyncio
import json
import threading
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import msgspec
from aiohttp import web

from shiftwatch_agents.config import Config, WebConfig, WorkerConfig
from shiftwatch_agents.engine.tracking.trackers import Trackers
from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.web import history, page
from tests.support.kafka import free_port, produce
from tests.web.streams import feed

TOKEN = "s3cret"


class Site:
    """Stands where a worker would, with two partitions of each monitor."""

    def __init__(self, app, monitors, brokers=None, mutes=(), more=None, **web_settings):
        brokers = brokers or f"127.0.0.1:{free_port()}"
        sections = (KafkaConfig(brokers), None, WebConfig(**web_settings), WorkerConfig())
        self.config = Config(app, *sections, monitors, list(mutes), **more or {})
        self.is_ready, self.lag, self.others, self.views = True, 0, [], {}
        self.own_doubts, self.joined = [], None
        self._held = {
            m.name: [Trackers(m, history.observe(m)) for _ in "ab" if m.has_changes]
            for m in monitors
        }
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def trackers(self, monitor_name):
        return self._held[monitor_name]

    def incidents(self):
        return self.views

    def problems(self):
        return self.joined

    def doubts(self):
        return self.own_doubts

    def peers(self):
        return self.others

    def __enter__(self):
        self._thread.start()
        self._run(self._start())
        return self

    def __exit__(self, *_):
        if self._thread.is_alive():
            self._run(self._runner.cleanup())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def track(self, monitor_name, events, partition=0):
        async def between_requests():
            return feed(self._held[monitor_name][partition], events)

        return [output.record for output in self._run(between_requests())]

    def publish(self, records):
        values = [msgspec.json.encode(record) for record in records]
        produce(self.config.kafka.brokers, self.config.changes_topic, values)

    @contextmanager
    def frozen(self):
        """It takes connections, and answers none."""
        thaw = threading.Event()
        self._loop.call_soon_threadsafe(thaw.wait)
        try:
            yield
        finally:
            thaw.set()

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _start(self):
        app = web.Application()
        page.mount(app, self)
        self._runner = web.AppRunner(app)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"


def fetch(url, route, headers=None, method="GET", body=None, **query):
    """The status and the body."""
    request = Request(f"{url}{route}?{urlencode(query)}", body, headers or {}, method=method)
    try:
        response = build_opener(ProxyHandler({})).open(request, timeout=120)
    except HTTPError as error:
        response = error
    with response:
        is_json = response.headers.get_content_type() == "application/json"
        return response.status, json.load(response) if is_json else response.read().decode()


def get(url, route, **query):
    status, body = fetch(url, f"/api/{route}", **query)
    assert status == 200, body
    return body


def all_pages(url, route, **query):
    page = get(url, route, **query)
    yield from page[route]
    while page["next"]:
        page = get(url, route, **query, cursor=page["next"])
        assert page[route]
        yield from page[route]
