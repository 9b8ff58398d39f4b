"""gateway → checkout → payments → db, with monitors for errors, latency and volume."""

import json

from benchmarks.problems import systems
from benchmarks.problems.systems import Service, System
from tests.support import outages

CALLS = {"gateway": ["checkout"], "checkout": ["payments"], "payments": ["db"]}
ONSET, MINUTES = 70, 100


def system():
    names = [*CALLS, "db"]
    return System([Service(name, dict.fromkeys(CALLS.get(name, ()), 1)) for name in names], 60)


def learning_config(topic):
    calls = {"topic": topic, "caller": "peer", "callee": "service"}
    labels = [{"scope": {"service": ["payments", "db"]}, "set": {"team": "money"}}]
    config = systems.config_of({"calls_from": calls}, topic) | {"labels": labels}
    for name in ("errors", "latency"):
        config["monitors"][name]["method"] = "mean"  # quick to compile
    return config


def bad_flag():
    """The spans, and the deploys, when a flag of payments makes it fail."""
    spans = system().spans(MINUTES, [systems.Fault("payments", "errors", ONSET, 0.5, 10)])
    tables = spans, systems.deploys_of((), [systems.Release("payments", ONSET)])
    return [each.to_dict("records") for each in tables]


def replayed(config, spans, deploys, flag):
    files = (config.with_suffix(suffix) for suffix in (".jsonl", ".deploys.jsonl"))
    data, log = map(outages.write_events, files, (spans, deploys))
    result = outages.run("replay", data, "--config", config, "--deploys", log, "--json", flag)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]
