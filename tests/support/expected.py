"""What an app's topics hold, and what they should hold by `replay`."""

import json
import subprocess
import sys

import msgspec

from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.pipeline import Pipeline, fields_of
from tests.support.kafka import read_all


def published_changes(brokers, app):
    """Those that `replay` can know: a whole topic's silence goes by the wall clock."""
    changes = (json.loads(message.value()) for message in read_all(brokers, f"{app}.changes"))
    return by_id(change for change in changes if "topic" not in change["evidence"])


def published_estimates(brokers, app):
    latest = {m.key().decode(): m.value() for m in read_all(brokers, f"{app}.estimates")}
    return {key: json.loads(value) for key, value in latest.items() if value is not None}


def rejected_origins(brokers, app):
    return sorted(map(rejected_origin, read_all(brokers, f"{app}.rejected")))


def rejected_origin(message):
    """Topic, partition, offset and value of a rejected record."""
    headers = dict(message.headers())
    place = (int(headers[f"shiftwatch_{part}"]) for part in ("partition", "offset"))
    return headers["shiftwatch_topic"].decode(), *place, message.value()


def replayed_changes(config, events, *flags):
    """The changes of `shiftwatch replay`. Each event names its record's key in `key`."""
    path = config.with_suffix(".jsonl")
    path.write_bytes(msgspec.json.Encoder().encode_lines(events))
    command = [sys.executable, "-m", "shiftwatch_agents", "replay", str(path), "--json"]
    command += ["--config", str(config), "--key", "key", *flags]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return by_id(map(json.loads, result.stdout.splitlines()))


def replayed_estimates(config, events, topic=None):
    """The engine's last estimates after `events`, which are in time order."""
    monitors = [m for m in load_config(config).monitors if topic in (None, m.config.topic)]
    pipeline = Pipeline(monitors)
    for start in range(0, len(events), 50_000):
        pipeline.process(batch_of(events[start : start + 50_000], fields_of(monitors)))
    return {
        f"{estimate.monitor}/{estimate.key}": msgspec.to_builtins(estimate)
        for trackers in pipeline.trackers.values()
        for estimate in trackers.estimates(trackers.index.all_rows())
    }


def batch_of(events, fields):
    keys = StringColumn.of(event.get("key") for event in events)
    values = StringColumn.of(map(msgspec.json.encode, events))
    return Batch(len(values), read_fields(values, fields), keys)


def by_id(changes):
    return sorted(changes, key=lambda change: change["id"])
