"""Faults in a chain of services, through `replay` and `explain`."""

import json

import pandas as pd
import pytest

from benchmarks.problems.running import blamed, pages, printed
from benchmarks.problems.systems import START, Fault, Release, config_of, deploys_of, version_of
from tests.support import chain
from tests.support.chain import CALLS, MINUTES, ONSET
from tests.support.outages import run, write_events

SYSTEM, GIVEN = chain.system(), config_of({"calls": CALLS})
BY_SERVICE = {"key": [], "incidents": {"by": ["service", "version"]}}
UNKEYED = GIVEN | {"monitors": {name: m | BY_SERVICE for name, m in GIVEN["monitors"].items()}}
SLOW_DB = Fault("db", "slow", ONSET, 30, 10)


def replayed(faults, releases=(), config=GIVEN, flags=("--problems",)):
    spans, deploys = SYSTEM.spans(MINUTES, faults, releases), deploys_of(faults, releases)
    return printed("replay", spans, config, *flags, deploys=deploys)


def only_page(records):
    assert len({each["id"] for each in records}) == 1 and records[-1]["outcome"] == "recovered"
    return pages(records)[0]


@pytest.mark.parametrize(
    "config", [GIVEN, chain.learning_config("spans"), UNKEYED], ids=["given", "learnt", "unkeyed"]
)
def test_a_slow_database_is_one_problem(config):
    records = replayed([SLOW_DB], config=config)
    incidents = replayed([SLOW_DB], config=config, flags=["--incidents"])
    page = only_page(records)
    assert page["causes"][0]["scope"] == {"service": "db"} and page["at"] == incidents[0]["at"]
    assert page["summary"].startswith("Likely cause: db.")
    assert set(records[-1]["incidents"]) == {each["id"] for each in incidents}
    assert len({each["monitor"] for each in incidents}) > 1
    assert {each["problem"] for each in incidents} == {page["id"]}


def test_a_bad_canary_is_named_with_its_deploy_and_ends_when_it_is_withdrawn():
    fault = Fault("payments", "errors", ONSET, 0.6, 10, canary=0.3)
    page = only_page(replayed([fault], config=chain.learning_config("spans")))
    cause, version = page["causes"][0], version_of("payments")
    assert cause["scope"] == {"service": "payments", "version": version}
    assert (cause["deploy"]["name"], cause["deploy"]["scope"]) == (version, {"service": "payments"})
    assert page["labels"] == {"team": "money"}


@pytest.mark.parametrize("released", [None, "checkout", "payments"])
def test_a_version_without_siblings_is_not_blamed_an_hour_after_its_deploy(released):
    releases = [Release(released, ONSET - 50)] if released else []
    page = only_page(replayed([Fault("payments", "errors", ONSET, 0.5, 10)], releases))
    assert (page["causes"][0]["scope"], page["causes"][0]["deploy"]) == (
        {"service": "payments"},
        None,
    )


@pytest.mark.parametrize("service", ["gateway", "payments"])
def test_a_harmless_release_gives_nothing(service):
    assert replayed([], [Release(service, 50)]) == []


def test_a_problem_can_be_marked_by_its_own_id(tmp_path):
    [page] = pages(replayed([SLOW_DB]))
    at = pd.Timestamp(START + 60 * (ONSET + 6), unit="s", tz="UTC").isoformat()
    marks = write_events(tmp_path / "marks", [{"id": page["id"], "mark": "not-a-fault", "at": at}])
    records = replayed([SLOW_DB], flags=["--problems", "--marks", str(marks)])
    last = [each for each in records if each["id"] == page["id"]][-1]
    assert (last["outcome"], pd.Timestamp(last["at"])) == ("not_a_fault", pd.Timestamp(at))


@pytest.mark.parametrize("config", [GIVEN, chain.learning_config("spans")], ids=["given", "learnt"])
def test_explain_puts_the_service_that_explains_the_others_first(config):
    spans = SYSTEM.spans(MINUTES, [Fault("payments", "errors", ONSET, 0.5)])
    flags = "--monitor", "errors", "--at", str(START + 60 * (ONSET + 1))
    found = [each["scope"].get("service") for each in printed("explain", spans, config, *flags)]
    assert found[:3] == ["payments", "checkout", "gateway"]


def test_calls_are_learnt_from_the_parents_of_otlp_spans(tmp_path):
    def record(service, depth, trace):
        nanoseconds = (START + trace * 3) * 10**9
        span = {
            "traceId": f"{trace + 1:032x}", "spanId": f"{depth + 1:016x}", "name": "serve",
            "parentSpanId": f"{depth:016x}" if depth else "", "startTimeUnixNano": nanoseconds,
            "endTimeUnixNano": nanoseconds, "status": {"code": 2 * (depth < 3 and trace > 800)},
        }  # fmt: skip
        names = [{"key": "service.name", "value": {"stringValue": service}}]
        return {
            "resourceSpans": [
                {"resource": {"attributes": names}, "scopeSpans": [{"spans": [span]}]}
            ]
        }

    services = [*enumerate([*CALLS, "db"])]
    spans = [record(name, depth, trace) for trace in range(900) for depth, name in services[::-1]]
    monitor = {"topic": "spans", "format": "otlp_spans", "kind": "rate", "value": "status"}
    monitor |= {"match": "ERROR", "key": "resource.service.name", "time": "start_time"}
    problems = {"calls_from": {"topic": "spans", "format": "otlp_spans"}}
    config = {"monitors": {"errors": monitor | {"incidents": True}}, "problems": problems}
    files = write_events(tmp_path / "spans", spans), write_events(tmp_path / "app.yml", [config])
    result = run("replay", files[0], "--config", files[1], "--problems", "--json")
    [page] = pages(list(map(json.loads, result.stdout.splitlines())))
    assert blamed(page) == {"payments"} and page["summary"].startswith("Likely cause: payments.")


@pytest.mark.parametrize("good", [0, 1])
def test_a_deploy_without_a_time_is_named_and_stops_nothing(tmp_path, good):
    spans, deploys = chain.bad_flag()
    log = write_events(tmp_path / "log", [{"service": "db", "version": "7"}, *deploys[:good]])
    files = write_events(tmp_path / "spans", spans), write_events(tmp_path / "app.yml", [GIVEN])
    result = run("replay", files[0], "--config", files[1], "--deploys", log)
    assert result.exit_code == 0 and "1 problem, 1 critical." in result.stderr
    assert result.stderr.count("'at'") == 1
    assert ("deployed at" in result.stdout) == bool(good)
