"""A mix monitor's `text` section, from the config file to the changes."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from shiftwatch import ShiftwatchError, text
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.pipeline import Pipeline
from tests.support.kafka import create_topic, produce, read_all
from tests.support.worker import Worker, write_config

EXAMPLE = Path(__file__).parents[2] / "configs" / "topics.yml"
MESSAGES = [
    "I was charged twice. Please refund me.",
    "The courier left my parcel in the rain.",
    "My password fails and I can't log in.",
    "Thanks, all is well!",
]


def tickets():
    """Two products; from the 600th ticket of the app on, most of its tickets are about login."""
    rng = np.random.default_rng(0)
    return [
        {"product": product, "message": rng.choice(MESSAGES, p=shares).item()}
        for number in range(900)
        for product in ("app", "web")
        for shares in [[0.1, 0.1, 0.7, 0.1] if product == "app" and number >= 600 else None]
    ]


def monitor_with(folder, section, kind="mix"):
    path = folder / "config.yml"
    path.write_text(
        json.dumps({"monitors": {"m": {"kind": kind, "value": "message", "text": section}}})
    )
    return load_config(path, on_kafka=False).monitors[0]


def process(monitor, records):
    pipeline = Pipeline([monitor])
    fields = read_fields(StringColumn.of(map(json.dumps, records)), monitor.fields)
    return pipeline.process(Batch(len(records), fields)), pipeline.trackers[monitor.name]


def test_a_worker_on_the_example_config_finds_whose_tickets_turn_to_login(tmp_path, brokers, name):
    records, monitors = tickets(), yaml.safe_load(EXAMPLE.read_text())["monitors"]
    monitors["subjects"]["topic"] = name
    create_topic(brokers, name, partitions=1)
    produce(brokers, name, [{"product": "app"}, *records])
    with Worker(write_config(tmp_path, brokers, name, monitors)) as worker:
        worker.tracked(sum(record["message"] != MESSAGES[-1] for record in records))
        assert worker.stop() == 0
    (change,) = [json.loads(record.value()) for record in read_all(brokers, f"{name}.changes")]
    assert (change["key"], change["evidence"]["moved"][0]) == ("app", "login")
    assert len(read_all(brokers, f"{name}.rejected")) == 1
    (replayed,) = process(load_config(EXAMPLE).monitors[0], records)[0].outputs
    assert (change["events"], change["after"]) == (replayed.record.events, replayed.record.after)


@pytest.mark.parametrize(("events", "tracked"), [("one", 2), ("all", 10_003)])
def test_a_text_without_a_topic_is_passed_over_and_a_missing_one_is_rejected(
    tmp_path, events, tracked
):
    monitor = monitor_with(tmp_path, {"keywords": {"a": ["x"], "b": ["é"]}, "events": events})
    messages = ["x É x", "nothing", None, "x " * 10_000, ["x"]]
    outcome, trackers = process(monitor, [{"message": message} for message in messages])
    assert trackers.tracked == tracked
    assert [(r.position, r.reason) for r in outcome.rejections] == [
        (2, "missing_field"),
        (4, "wrong_type"),
    ]


def test_a_batch_in_which_no_text_has_a_topic_changes_nothing(tmp_path):
    outcome, trackers = process(
        monitor_with(tmp_path, {"keywords": {"a": ["x"]}}), [{"message": "y"}]
    )
    assert (outcome, trackers.tracked) == (([], []), 0)


def test_a_learnt_model_is_found_beside_the_config(tmp_path):
    model = text.learn_regression(MESSAGES[:3], ["billing", "delivery", "login"], min_texts=1)
    (tmp_path / "topics.json").write_bytes(model.to_bytes())
    monitor = monitor_with(tmp_path, {"model": "topics.json"})
    _, trackers = process(monitor, [{"message": "Where is the parcel?"}, {"message": "Refund!"}])
    assert trackers.store.categories(0) == ["delivery", "billing"]


def test_saved_state_outlives_a_reordering_of_keywords_but_not_a_change(tmp_path):
    def fingerprint(words, **more):
        return monitor_with(tmp_path, {"keywords": {"a": words}, **more}).fingerprint

    assert fingerprint(["x", "y"]) == fingerprint(["Y", "x"])
    assert fingerprint(["x", "y"]) != fingerprint(["x", "z"])
    assert fingerprint(["x"]) != fingerprint(["x"], events="all")


@pytest.mark.parametrize(
    ("section", "kind", "message"),
    [
        ({}, "mix", "exactly one of"),
        ({"keywords": {"a": ["x"]}, "model": "m.json"}, "mix", "exactly one of"),
        ({"keywords": {"a": ["x"], "b": ["x"]}}, "mix", "both 'a' and 'b'"),
        ({"keywords": {"a": ["x"]}}, "rate", "kind: mix"),
        ({"model": "absent.json"}, "mix", "Cannot read the text model"),
        ({"model": "config.yml"}, "mix", "no text model"),
    ],
)
def test_a_wrong_section_is_explained(tmp_path, section, kind, message):
    with pytest.raises(ShiftwatchError, match=message):
        monitor_with(tmp_path, section, kind)
