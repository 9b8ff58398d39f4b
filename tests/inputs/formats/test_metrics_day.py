"""A day of metrics from OpenTelemetry's SDK: in `replay`, a backtest, `check` and a worker."""

import json
from datetime import datetime

import yaml

from tests.inputs.files.samples import run, write
from tests.inputs.test_envelopes import CONFIGS
from tests.support.kafka import create_topic, produce, read_all
from tests.support.otlp_metrics import FAULTS, QUERIES, START, a_day, as_json, as_protobuf
from tests.support.worker import Worker, write_config


def test_each_fault_is_one_incident_and_no_restart_is(brokers, name, tmp_path):
    examples = yaml.safe_load((CONFIGS / "otlp.yml").read_text())["monitors"]
    monitors = {each: examples[each] | {"topic": name} for each in ("cpu", "requests", "latency")}
    monitors["queries"] = monitors["latency"] | {"where": {"name": QUERIES}}
    config, day = write_config(tmp_path, brokers, name, monitors), a_day()
    file = write(tmp_path, b"\n".join(map(as_json, day)))
    result = run("replay", file, "--config", config, "--incidents", "--json")
    replayed = [json.loads(line) for line in result.stdout.splitlines()]
    ends = [each for each in replayed if each["state"] == "resolved"]
    assert len({each["id"] for each in replayed}) == len(ends) == len(FAULTS), result.output
    assert [incident["monitor"] for incident in ends] == list(monitors)
    for incident, (host, minutes) in zip(ends, FAULTS.values(), strict=True):
        assert [scope["resource.host.name"] for scope in incident["scopes"]] == [host]
        onset = (datetime.fromisoformat(incident["started_at"]).timestamp() - START) / 60
        assert 0 <= onset - minutes.start <= 2

    create_topic(brokers, name, 2)
    records = [(None, as_protobuf(each), {"partition": n % 2}) for n, each in enumerate(day)]
    produce(brokers, name, records)
    backtest = run("replay", "--config", config, "--since", "1h", "--incidents", "--json")
    assert backtest.stdout == result.stdout
    with Worker(config) as worker:
        published = worker.wait(
            lambda: len(found := read_all(brokers, f"{name}.incidents")) >= len(replayed) and found
        )
    assert [json.loads(each.value()) for each in published][: len(replayed)] == replayed

    monitors["requests"] |= {"kind": "level", "where": {}}
    monitors["plain"] = {"topic": name, "kind": "volume", "key": []}
    said = run("check", write_config(tmp_path, brokers, name, monitors), "--records", 99).stdout
    for words in ("resource.host.name", "gauge; ", "It mixes 4 metrics", "`kind: volume`"):
        assert words in said
    assert "add `format: otlp_metrics`" in said
