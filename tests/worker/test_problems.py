"""Problems through crashes and changes of the config, and on a real broker."""

import asyncio
import json
from functools import partial
from pathlib import Path

import jsonschema
import pytest

from benchmarks.problems.systems import START
from shiftwatch_agents.config import load_config
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.task_states import State
from tests.support import chain, outages
from tests.support.chain import MINUTES, ONSET
from tests.support.kafka import create_topic, produce, read_all
from tests.support.worker import Worker, write_config
from tests.worker.memory_kafka import MemoryKafka, MemoryWorker

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/schemas/problem.json").read_text())
SPANS, DEPLOYS = chain.bad_flag()


def spans_between(first, stop):
    return [each for each in SPANS if first <= (each["at"] - START) / 60 < stop]


class App:
    def __init__(self, folder):
        self.folder, self.kafka, self.sent = folder, MemoryKafka(), 0
        self.kafka.answer = partial(self.kafka.answer, most=2000)
        self.kafka.produce("in-deploys", [("", each) for each in DEPLOYS])

    def start(self, checkpoint_every="1h", **sections):
        worker = {"checkpoint_every": checkpoint_every, "merge_wait": "50ms"}
        sections = chain.learning_config("in") | sections
        self.config = write_config(self.folder, "localhost:1", "app", worker=worker, **sections)
        self.worker = MemoryWorker(config := load_config(self.config), self.kafka)
        self.worker.own(*topology.inputs_of(config))

    async def run_until(self, minute, condition):
        self.kafka.produce("in", [("", each) for each in spans_between(self.sent, minute)])
        self.sent = minute
        await self.worker.until(lambda: self.worker.is_ready and condition())

    async def stop(self):
        for task in list(self.worker.tasks.values()):
            task.stop()
            await self.worker.until(lambda task=task: task.state is State.CLOSED)

    @property
    def problems(self):
        return self.kafka.values("app.problems")

    @property
    def is_resolved(self):
        return self.problems[-1]["state"] == "resolved"


@pytest.mark.parametrize("checkpoint_every", ["50ms", "1h"])
def test_crashes_neither_lose_nor_repeat_a_problem(tmp_path, checkpoint_every):
    app = App(tmp_path)

    async def scenario():
        app.start(checkpoint_every)
        await app.run_until(ONSET + 2, lambda: app.problems)
        await app.worker.crash()
        app.start(checkpoint_every)
        await app.run_until(ONSET + 2, lambda: app.worker.problems().open())
        [detail] = app.worker.problems().details()
        assert detail.services[0] == "payments" and ("checkout", "payments") in detail.calls
        assert [each.name for each in detail.deploys] == [DEPLOYS[0]["version"]]
        await app.run_until(MINUTES, lambda: app.is_resolved)
        await app.stop()

    asyncio.run(scenario())
    assert app.problems == chain.replayed(app.config, SPANS, DEPLOYS, "--problems")


def test_a_problem_does_not_stay_open_when_its_topic_is_no_longer_watched(tmp_path):
    app = App(tmp_path)

    async def scenario():
        app.start()
        await app.run_until(ONSET + 2, lambda: app.problems)
        await app.stop()
        app.start(monitors={"other": {"topic": "other", "kind": "volume"}}, labels=[])
        await app.worker.until(lambda: app.is_resolved)
        await app.stop()

    asyncio.run(scenario())
    assert app.problems[-1]["outcome"] == "new_normal"
    assert len({each["id"] for each in app.problems}) == 1


def test_a_config_without_problems_has_their_labels_but_none_of_their_topics(tmp_path):
    app = App(tmp_path)

    async def scenario():
        app.start(problems=False, labels=[{"monitor": "errors", "set": {"team": "money"}}])
        await app.run_until(ONSET + 2, lambda: app.kafka.values("app.incidents"))
        await app.stop()

    asyncio.run(scenario())
    first = app.kafka.values("app.incidents")[0]
    assert (first["labels"], first["problem"]) == ({"team": "money"}, None)
    assert not [each for each in topology.all_topics(load_config(app.config)) if "problems" in each]


def test_workers_that_come_and_go_publish_what_replay_prints(brokers, name, tmp_path):
    def published(topic):
        return [json.loads(message.value()) for message in read_all(brokers, f"{name}.{topic}")]

    timing = {"checkpoint_every": "500ms", "merge_wait": "3s", "session_timeout": "6s"}
    config = write_config(tmp_path, brokers, name, worker=timing, **chain.learning_config(name))
    create_topic(brokers, name, 3)
    create_topic(brokers, f"{name}-deploys", 2)
    timeless = {"service": "db", "version": "7"}
    produce(brokers, f"{name}-deploys", [("a", each) for each in (timeless, timeless, *DEPLOYS)])
    produce(brokers, name, [(each["service"], each) for each in spans_between(0, ONSET + 3)])

    with Worker(config) as first, Worker(config) as second:
        first.wait(lambda: first.metric("partitions") and second.metric("partitions"))
        first.wait(lambda: first.metric("problems_open") + second.metric("problems_open") == 1)
        skipped = (w.metric("problem_inputs_skipped_total") for w in (first, second))
        assert sum(skipped) == 2 and (first.log + second.log).count("A deploy in") == 1
        joiner, other = (first, second) if first.metric("problems_open") else (second, first)
        joiner.kill()
        rest = spans_between(ONSET + 3, MINUTES)
        produce(brokers, name, [(each["service"], each) for each in rest])
        other.wait(lambda: published("problems")[-1]["state"] == "resolved")
        assert other.stop() == 0

    problems = published("problems")
    assert problems == chain.replayed(config, SPANS, DEPLOYS, "--problems")
    assert published("incidents") == chain.replayed(config, SPANS, DEPLOYS, "--incidents")
    past = outages.run("replay", "--config", config, "--since", "1h", "--problems", "--json")
    assert problems == list(map(json.loads, past.stdout.splitlines()))
    assert {each["problem"] for each in published("incidents")} == {problems[0]["id"]}
    assert problems[0]["labels"] == {"team": "money"}
    assert problems[0]["causes"][0]["deploy"]["name"] == DEPLOYS[0]["version"]
    for each in problems:
        jsonschema.validate(each, SCHEMA)
        assert each.keys() == SCHEMA["properties"].keys()
    messages = read_all(brokers, f"{name}.problems")
    assert {message.key().decode() for message in messages} == {problems[0]["id"]}
    headers = [dict(message.headers()) for message in messages]
    assert len({each["ce_id"] for each in headers}) == len(messages)
    assert headers[0]["ce_type"] == b"shiftwatch.problem.opened"
