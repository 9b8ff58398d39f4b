"""Compiles the kernels that reading will need, so that no record has to wait for them."""

import json
from collections.abc import Sequence

import numpy as np

from shiftwatch_agents.engine.columns.dates import Dates
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.json_scanner import FEWEST_ALIKE
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.unpacking import OTLP_FORMATS
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.formats.decoder import make_reader
from shiftwatch_agents.inputs.formats.plans import ALL
from shiftwatch_agents.inputs.formats.registry import Schema
from shiftwatch_agents.kafka.headers import header_column


def warm_up_reading(monitors: Sequence[Monitor], has_registry: bool) -> None:
    """A registry may serve any of its formats at any time, so it needs them all."""
    texts = StringColumn.of(['{"a": [1]}'])
    read_fields(texts, ["a[0]"])
    read_fields(texts.take(np.zeros(FEWEST_ALIKE, np.int64)), ["b"])
    header_column(texts, "name")
    texts.distinct()
    if any(monitor.config.time for monitor in monitors):
        Dates(texts)
    for monitor in monitors:
        extract(monitor, RecordDecoder(None).read([monitor], texts, texts, np.ones(1, np.int64)))
    if any(monitor.point_reading for monitor in monitors):
        _warm_up_metrics(monitors)
    if has_registry or any(monitor.unpacking.format in OTLP_FORMATS for monitor in monitors):
        from google.protobuf.empty_pb2 import Empty

        from shiftwatch_agents.inputs.formats.protobuf_plan import ProtobufPlan

        ProtobufPlan(Empty.DESCRIPTOR, ALL, None).to_json(texts)
    if has_registry and (reader := make_reader(Schema("AVRO", json.dumps("string"), {}))):
        reader.read(texts, ALL)


def _warm_up_metrics(monitors: Sequence[Monitor]) -> None:
    pairs = [{"key": "a", "value": {"intValue": 1}}]
    metric = {"name": "a", "gauge": {"dataPoints": [{"asDouble": 0.5, "attributes": pairs}]}}
    record = {"resourceMetrics": [{"scopeMetrics": [{"metrics": [metric]}]}]}
    texts, own = StringColumn.of([json.dumps(record)]), [m for m in monitors if m.point_reading]
    RecordDecoder(None).read(own, texts, texts, np.ones(1, np.int64))
