"""Debezium's deletes, and OpenTelemetry's logs. A damaged one must leave its neighbours alone."""

import json

from opentelemetry.proto.logs.v1.logs_pb2 import LogsData

from tests.inputs.fuzz.damage import damaged, text, whole
from tests.support.engine import from_topic, listed, monitor
from tests.support.otlp_metrics import as_json, as_protobuf


def fuzz(dice):
    word, default = f"w{text(dice)}", whole(dice, 32)
    column = {"field": "n", "default": default}
    schema = {"fields": [{"field": "before", "fields": [column]}]}
    payload = {"op": "d", "before": {"id": word, "n": default}}
    delete = json.dumps({"schema": schema, "payload": payload}).encode()
    logs = LogsData()
    logs.resource_logs.add().scope_logs.add().log_records.add().body.string_value = word
    for name, field, sound, expected in (
        ("debezium", "id", delete, [word]),
        ("debezium", "n", delete, []),
        ("otlp_logs", "body", dice.choice([as_json, as_protobuf])(logs), [word]),
    ):
        reader = monitor(kind="mix", value=field, format=name, key=[], time=None)
        [found] = from_topic([reader], [damaged(dice, sound), sound, damaged(dice, sound)])
        events = zip(found.positions, listed(found), strict=True)
        assert [value for at, (_, value, _) in events if at == 1] == expected
    return 9
