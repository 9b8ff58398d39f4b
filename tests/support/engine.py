"""The engine without a broker."""

import json

from aiokafka.record.default_records import DefaultRecordBatchBuilder

from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.pipeline import Pipeline, fields_of
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.formats import RegistryConfig
from shiftwatch_agents.kafka.records import read_records
from tests.support.expected import batch_of


def monitor(name="m", **settings):
    return Monitor(name, MonitorConfig(**{"kind": "rate", "value": "v", "time": "at", **settings}))


def from_topic(monitors, values, keys=None, headers=None, registry=None):
    """What each monitor extracts from those records, once they have been through a record batch."""
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**30)
    for at, value in enumerate(values):
        raw = value if isinstance(value, bytes) else json.dumps(value).encode()
        builder.append(
            at, 1000 * at, keys[at] if keys else b"k", raw, headers[at] if headers else []
        )
    records = read_records(bytes(builder.build()), 0)
    parts = records.keys, records.values, records.timestamps * 1000, records.raw_headers
    batch = RecordDecoder(registry and RegistryConfig(registry.url)).read(monitors, *parts)
    return [extract(each, batch) for each in monitors]


def listed(found):
    """Each event's key, value and time."""
    events, values = found.events, found.events.values.tolist()
    shown = [events.categories[code] for code in values] if events.categories else values
    return list(zip(events.keys.to_strings(), shown, events.times.tolist(), strict=True))


class Run:
    """Feeds events to a pipeline, and keeps what comes out."""

    def __init__(self, *monitors):
        self.pipeline, self._fields = Pipeline(monitors), fields_of(monitors)
        self.trackers = self.pipeline.trackers[monitors[0].name]
        self.records, self.rejections = [], []

    def feed(self, events, batch_size=10**9):
        for start in range(0, len(events), batch_size):
            outcome = self.pipeline.process(batch_of(events[start:][:batch_size], self._fields))
            self.records += [output.record for output in outcome.outputs]
            self.rejections += outcome.rejections
        return self

    @property
    def estimates(self):
        return {each.key: each for each in self.trackers.estimates(self.trackers.index.all_rows())}
