"""`replay --incidents` and `explain`, as a user runs them."""

import json
import random
from pathlib import Path

import jsonschema
import pytest

from tests.support import outages
from tests.support.outages import OUTAGE, START, minute_of, run, write_events
from tests.support.worker import write_config

SCHEMA = json.loads((Path(__file__).parents[2] / "docs/schemas/incident.json").read_text())
FLAGS = "--value", "failed", "--time", "at", "--by", "bank,country"
EVENTS = outages.payments()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_events(tmp_path_factory.mktemp("outage") / "payments.jsonl", EVENTS)


@pytest.fixture
def config(tmp_path):
    return write_config(tmp_path, "localhost:1", "app", outages.monitors_for("in"))


def lines(result):
    assert result.exit_code == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_an_outage_is_one_incident_that_fits_the_schema(file):
    records = lines(run("replay", file, "--incidents", "--json", *FLAGS))
    for record in records:
        jsonschema.validate(record, SCHEMA)
        assert record.keys() == SCHEMA["properties"].keys()
        older = {name: record[name] for name in record.keys() - {"severity", "reason"}}
        jsonschema.validate(older, SCHEMA)
    first, last = records[0], records[-1]
    assert {record["id"] for record in records} == {first["id"]}
    assert (first["state"], last["state"], last["outcome"]) == ("opened", "resolved", "recovered")
    assert last["scopes"] == [{"bank": "east"}]
    assert OUTAGE.start < minute_of(first["opened_at"]) <= OUTAGE.start + 3


def test_the_table_has_a_row_for_each_incident_and_the_report_is_written(file, tmp_path):
    result = run("replay", file, *FLAGS, "--report", tmp_path / "report.html")
    _, row = result.stdout.splitlines()
    assert "bank=east" in row and "up from" in row and "minutes" in row and "critical" in row
    assert "failed: 1 incident in 43,200 events." in result.stderr
    assert "east" in (tmp_path / "report.html").read_text()


def test_neither_order_nor_a_stray_date_nor_a_cut_last_bucket_matters(config):
    events = EVENTS[: -outages.PER_MINUTE + 5]
    strays = [{**events[0], "at": at} for at in (START + 86_400, START + 10**9)]
    shuffled = random.Random(0).sample(events + strays, len(events) + len(strays))
    records = outages.replayed_incidents(config, shuffled)
    assert records == outages.replayed_incidents(config, events)
    assert {record["monitor"] for record in records} == {"failures"}


def test_a_surge_of_rejected_rows_is_an_incident(config):
    events = outages.payments(outage=())
    for event in events[OUTAGE.start * outages.PER_MINUTE : OUTAGE.stop * outages.PER_MINUTE : 3]:
        event["failed"] = "maybe"
    first, *_, last = records = outages.replayed_incidents(config, events)
    assert {record["id"] for record in records} == {first["id"]}
    assert (first["monitor"], first["scopes"]) == ("failures", [{"records": "rejected"}])
    assert first["observed"] == pytest.approx(1 / 3, abs=0.05) and last["state"] == "resolved"
    jsonschema.validate(first, SCHEMA)


def test_a_volume_needs_neither_a_value_nor_the_flag(tmp_path):
    kept = [e for e in EVENTS if e["country"] != "NO" or (e["at"] - START) // 60 not in OUTAGE]
    path = write_events(tmp_path / "orders.jsonl", kept)
    flags = "--kind", "volume", "--time", "at", "--key", "country", "--json"
    last = lines(run("replay", path, *flags))[-1]
    assert (last["scopes"], last["direction"]) == ([{"country": "NO"}], "down")


def test_changes_are_still_found_beside_a_monitor_that_has_none(file, config):
    result = run("replay", file, "--config", config, "--key", "bank", "--json")
    assert ("east", "up") in [(each["key"], each["direction"]) for each in lines(result)]
    assert "orders: has incidents only" in result.stderr


@pytest.mark.parametrize(
    "at",
    [
        [START + 60 * OUTAGE.start + 30],
        ["2023-11-15T04:30:00Z"],
        ["2023-11-15 05:30", "--timezone", "Europe/Berlin"],
    ],
)
def test_explain_names_the_bank(file, at):
    best, *_ = lines(run("explain", file, "--json", "--direction", "up", *FLAGS, "--at", *at))
    assert best["scope"] == {"bank": "east"} and best["observed"] > 0.4 > 0.1 > best["expected"]


def test_explain_prefers_the_whole_of_an_uneven_fault(tmp_path):
    fault = {"w": 900, "x": 60, "y": 60, "z": 60}
    rows = [
        f"{START + 60 * minute},{cdn},{app},{fault[app] if (minute, cdn) == (4, 'b') else 10},1000"
        for minute in range(5)
        for cdn in "abc"
        for app in fault
    ]
    (path := tmp_path / "stalls.csv").write_text("\n".join(["at,cdn,app,stalled,viewers", *rows]))
    flags = "--time", "at", "--out-of", "viewers", "--by", "cdn,app", "--json"
    found = lines(run("explain", path, "--at", START + 240, *flags))
    assert [each["scope"] for each in found[:2]] == [{"cdn": "b"}, {"cdn": "b", "app": "w"}]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_explain_takes_counts_from_a_few_buckets(tmp_path):
    rows = [
        f"2026-03-01 14:0{minute},{cdn},{app},{90 if (minute, cdn) == (4, 'b') else 10},1000"
        for minute in range(5)
        for cdn in "abc"
        for app in "xy"
    ]
    (path := tmp_path / "stalls.csv").write_text("\n".join(["at,cdn,app,stalled,viewers", *rows]))
    flags = "--time", "at", "--out-of", "viewers", "--by", "cdn", "--by", "app"
    result = run("explain", path, "--at", "2026-03-01 14:04", *flags)
    assert result.stdout.splitlines()[1].split() == ["cdn=b", "up", "from", "1%", "to", "9%"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["replay", "--incidents", "--value", "failed"], "Name that column with --time"),
        (["replay", *FLAGS, "--bucket", "soon"], "`bucket` must be a span"),
        (["replay", *FLAGS, "--by", "bnak"], "Did you mean 'bank'"),
        (["replay", *FLAGS, "--method", "adwin"], "are for changes"),
        (["replay", *FLAGS, "--kind", "level", "--out-of", "at"], "--out-of is for a rate"),
        (["replay", "--config", "x.yml", "--bucket", "1h"], "what --bucket would"),
        (["explain", *FLAGS, "--at", "noon"], "'noon' is no time"),
        (["explain", *FLAGS, "--at", "2001-01-01"], "2001-01-01"),
    ],
)
def test_a_mistake_is_named(file, arguments, cause):
    result = run(arguments[0], file, *arguments[1:])
    assert result.exit_code and cause in result.stderr


def test_in_file_order_a_date_in_the_future_silences_no_key(tmp_path):
    events = [{"key": f"k{n % 3}", "at": START + 10 * n, "failed": False} for n in range(600)]
    events[300]["at"] += 10**9
    monitor = {"kind": "rate", "value": "failed", "key": "key", "time": "at", "silence": True}
    config = write_config(tmp_path, "localhost:1", "app", {"m": {**monitor, "expire_after": "1h"}})
    path = write_events(
        tmp_path / "beats.jsonl", [e for n, e in enumerate(events) if n < 500 or n % 3]
    )
    told = lines(run("replay", path, "--config", config, "--keep-order", "--json"))
    assert [(e["type"], e["key"], e["events"]) for e in told] == [("silence", "k0", 167)]
