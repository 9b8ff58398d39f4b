"""`shiftwatch init`, and `replay` with the config that it prints."""

import json
from datetime import datetime

import pytest
import yaml

from shiftwatch_agents.commands.demo.flights import data_folder
from shiftwatch_agents.config import load_config
from tests.commands.init import records
from tests.inputs.files.samples import as_lines, run, write
from tests.support import otlp_metrics as sdk
from tests.support.kafka import create_topic, produce
from tests.support.payments import serialiser
from tests.support.registry import SchemaRegistry

PAYMENTS = list(records.payments())[:3000]


def monitors_of(folder, *arguments):
    """As they are written. The config is saved as config.yml, and must be valid."""
    result = run("init", *arguments)
    assert result.exit_code == 0, result.stderr
    load_config(write(folder, result.stdout, "config.yml"))
    return yaml.safe_load(result.stdout)["monitors"]


def replayed(folder, file):
    result = run("replay", file, "--config", folder / "config.yml", "--incidents", "--json")
    assert result.exit_code == 0 and "Skipped" not in result.stderr, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize(
    ("source", "monitor", "scope"),
    [
        (records.payment_json, "failures", {"processor": "east"}),
        (records.nginx_log, "server_errors", {"path": "/pay"}),
        (records.otlp_spans, "latency", {"resource.service.name": "pay"}),
        (records.debezium_rows, "total", {"shop_id": "12"}),
        (records.prometheus_csv, "http_requests_total", {"instance": "b:9100"}),
    ],
)
def test_its_unedited_config_finds_a_planted_fault(tmp_path, source, monitor, scope):
    file = write(tmp_path, source())
    monitors_of(tmp_path, file)
    [incident] = [each for each in replayed(tmp_path, file) if each["state"] == "resolved"]
    assert (incident["monitor"], incident["scopes"]) == (monitor, [scope])
    onset = (datetime.fromisoformat(incident["started_at"]).timestamp() - records.START) / 60
    assert abs(onset - records.FAULT.start) <= 2


def test_ids_free_text_and_what_follows_from_a_failure_are_left_out(tmp_path):
    monitors = monitors_of(tmp_path, write(tmp_path, as_lines(PAYMENTS), "shop.jsonl"))
    assert list(monitors) == ["failures", "latency", "amount", "volume"]
    assert sorted(monitors["failures"].pop("match")["in"]) == ["declined", "do_not_honor"]
    assert monitors["failures"] == {
        "topic": "shop", "kind": "rate", "value": "status", "key": "merchant", "time": "created_at",
        "incidents": {"by": ["processor", "country"], "bucket": "1m", "direction": "up"},
    }  # fmt: skip
    assert "payment_id, order.id, decline_reason" in (tmp_path / "config.yml").read_text()


def test_the_flights(tmp_path):
    monitors = monitors_of(tmp_path, data_folder() / "flights.csv.zip")
    assert [(each["kind"], each.get("value"), each.get("match")) for each in monitors.values()] == [
        ("rate", "dep_delay", ["NA"]), ("level", "dep_delay", None), ("volume", None, None)
    ]  # fmt: skip
    assert monitors["volume"]["time"] == "time_hour"
    assert monitors["volume"]["incidents"] == {"by": ["carrier", "origin", "dest"], "bucket": "1h"}


def rows(make, count=600):
    return as_lines({"at": records.START + n + n % 7 / 10} | make(n) for n in range(count))


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda n: {"success": n % 9 > 0}, {"value": "success", "match": False}),
        (lambda n: {"error": "x"} if n % 9 == 0 else {}, {"match": {"exists": True}}),
        (lambda n: {"result": "00" if n % 9 else "51"}, {"match": {"not_in": ["00"]}}),
        (lambda n: {"level": ["info", "warn", "error"][n % 3]}, {"match": {"in": ["error"]}}),
        (lambda n: {"status": "ABC"[n % 3]}, {"kind": "mix", "value": "status"}),
        (lambda n: {"errors": n % 3, "requests": 50 + n % 17}, {"out_of": "requests"}),
        (lambda n: {"took": f"{n},5 ms"}, {"kind": "level", "unit": "ms", "decimal": "comma"}),
        (lambda n: {"ms": f"1.{n % 3} s", "net": f"{3 + n % 2}G"}, {"unit": "s", "kind": "level"}),
        (lambda n: {"bytes": n * n % 977}, {"kind": "volume"}),
        (lambda n: {"mobile": n % 2 > 0, "bounced": n % 9 == 0}, {"value": "bounced"}),
        (lambda n: {"Ergebnis": "bezahlt" if n % 9 else "abgelehnt"}, {"kind": "mix"}),
        (lambda n: {"log": f"level=info took={n}ms"}, {"format": "logfmt", "line": "log"}),
        (lambda n: {"name": "ab"[n * n % 7 % 2], "value": n % 50}, {"value": "value", "key": []}),
    ],
)
def test_the_first_monitor_suits_the_records(tmp_path, make, expected):
    file = write(tmp_path, rows(make))
    first = next(iter(monitors_of(tmp_path, file).values()))
    assert first | expected == first
    replayed(tmp_path, file)


def test_a_spreadsheet_of_readings(tmp_path):
    lines = [f"0{1 + n // 24}/02/2024;{n % 24}:00;{n % 11},5;{n * n}" for n in range(200)]
    file = write(tmp_path, "\n".join(["Date;Time;Temp (°C);Energy total", *lines]).encode("cp1252"))
    growth, level = monitors_of(tmp_path, file).values()
    assert (growth["value"], growth["counter"]) == ("Energy total", True)
    assert (level["value"], level["decimal"]) == ("Temp (°C)", "comma")
    assert (level["time_format"], level["incidents"]) == ("dmy", {"bucket": "1h"})
    assert "whether the day or the month is first" in (tmp_path / "config.yml").read_text()
    replayed(tmp_path, file)


def test_series_that_have_their_labels_in_their_name(tmp_path):
    def reading(n):
        name = f'{["sent_total", "depth"][n % 2]}{{pod="{n // 2 % 3}"}}'
        return {"at": records.START + n // 6 * 60, "series": name, "value": n % 7 if n % 2 else n}

    file = write(tmp_path, as_lines(map(reading, range(600))))
    monitors = monitors_of(tmp_path, file)
    assert [(name, each["kind"], each["key"]) for name, each in monitors.items()] == [
        ("depth", "level", "series"), ("sent_total", "volume", "series")
    ]  # fmt: skip
    said = run("replay", file, "--config", tmp_path / "config.yml", "--incidents").stderr
    assert said.count(" in 300 events") == 2


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (rows(lambda n: {"items": [{"price": n}]}), "Lists, whose elements --each reads: items."),
        (
            "".join(f"2024-03-14 17:05:{n},123 INFO all of it was sent\n" for n in range(10, 60)),
            "with --pattern",
        ),
    ],
    ids=["lists", "lines"],
)
def test_it_says_how_to_reach_what_it_cannot_read(content, advice):
    assert advice in run("init", "-", input=content).stdout


def test_the_records_text_stays_text(tmp_path):
    odd = ["a: b #c", "no", "x\nmute: [1]\u2028y", '"{q}"\x1b[2J', "007", "é, *z"]
    file = write(
        tmp_path,
        rows(
            lambda n: {
                odd[n % 6]: "ab"[n // 6 % 2],
                "status": f"{odd[n % 6]} failed" if n % 5 == 0 else "ok",
                f"{odd[2]} id": n,
            }
        ),
    )
    monitors_of(tmp_path, file, "--topic", "null")
    config = load_config(tmp_path / "config.yml")
    assert not config.mutes and config.monitors[0].config.topic == "null"
    assert sorted(config.monitors[0].match.among) == sorted(f"{each} failed" for each in odd)
    assert config.monitors[0].by == odd
    assert (tmp_path / "config.yml").read_text().replace("\n", "").isprintable()


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", [], "is empty"),
        ("at,status\n", [], "no rows below its header"),
        ("id,text\na1,one\nb2,two\n", [], "nothing to watch: no time, and no field with a status"),
        (as_lines(PAYMENTS[:9]), ["--time", "created"], "Did you mean 'created_at'?"),
        (as_lines(PAYMENTS[:9]), ["--time", "country"], "The values of 'country' are no times"),
        (as_lines(PAYMENTS[:9]), ["--brokers", "{tsl: true}"], "--brokers: There is no setting"),
    ],
    ids=range(6),
)
def test_what_gives_no_config_says_why(content, flags, message):
    result = run("init", "-", *flags, input=content)
    assert result.exit_code == 1 and not result.stdout and message in result.stderr


def test_without_a_time_it_says_so_and_still_has_changes(tmp_path):
    file = write(tmp_path, "\n".join(["ms", *(str(n % 37) for n in range(200))]))
    assert "incidents" not in monitors_of(tmp_path, file)["latency"]
    assert "No field holds a time" in run("init", file).stderr


def test_a_topic_gives_what_its_records_give_as_a_file(brokers, name, tmp_path):
    create_topic(brokers, name)
    empty = run("init", "--topic", name, "--brokers", brokers)
    assert empty.exit_code == 1 and f"The topic {name} has no records" in empty.stderr
    produce(brokers, name, [(each["payment_id"], each) for each in PAYMENTS])
    of_file = monitors_of(tmp_path, write(tmp_path, as_lines(PAYMENTS)), "--topic", name)
    assert monitors_of(tmp_path, "--topic", name, "--brokers", brokers) == of_file
    checked = run("check", tmp_path / "config.yml")
    assert checked.exit_code == 0 and "  !" not in checked.stdout.partition("Cluster")[0]


def test_a_topic_of_avro_with_its_own_keys_and_timestamps(brokers, name, tmp_path):
    create_topic(brokers, name, 1)
    flags = "--topic", name, "--brokers", f"{{brokers: '{brokers}', compression: gzip}}"
    with SchemaRegistry() as registry:
        serialise = serialiser(registry, "avro")
        values = [serialise({"merchant": "a", "failed": n % 9 == 0}) for n in range(200)]
        produce(brokers, name, [(f"k{n % 8}", value) for n, value in enumerate(values)])
        assert "Give it with --schema-registry" in run("init", *flags).stderr
        failures = monitors_of(tmp_path, *flags, "--schema-registry", registry.url)["failures"]
    assert failures["value"] == "failed" and not {"key", "time"} & failures.keys()
    config = load_config(tmp_path / "config.yml")
    assert (config.kafka.compression, config.schema_registry.url) == ("gzip", registry.url)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda n: n % 37 / 2, {"kind": "level"}),
        (lambda n: [{"ok": n % 9 > 0}] * 2, {"kind": "rate", "value": "ok", "each": "."}),
    ],
)
def test_a_topic_of_bare_values_or_of_lists(brokers, name, tmp_path, make, expected):
    create_topic(brokers, name, 1)
    produce(brokers, name, map(make, range(100)))
    first = next(iter(monitors_of(tmp_path, "--topic", name, "--brokers", brokers).values()))
    assert first | expected == first
    assert "100% used" in run("check", tmp_path / "config.yml").stdout.split("Monitor")[1]


def test_a_topic_of_metrics(brokers, name, tmp_path):
    exports = []
    with sdk.sdk_clock() as clock:
        processes = [sdk.Process(host) for host in "ab"]
        for clock.now in range(300, 1500, 300):
            for process in processes:
                process.cpu.set(0.3)
                process.requests.add(5, {"http.route": f"/{clock.now % 600}"})
                process.duration.record(0.1, {"http.response.status_code": 200})
                process.duration.record(0.1, {"http.response.status_code": 503})
                exports.append(sdk.as_protobuf(process.export()))
    create_topic(brokers, name, 1)
    produce(brokers, name, exports)
    monitors = monitors_of(tmp_path, "--topic", name, "--brokers", brokers)
    assert {name: each["kind"] for name, each in monitors.items()} == {
        sdk.CPU: "level", sdk.REQUESTS: "volume", sdk.DURATION: "level",
        f"{sdk.DURATION}.count": "volume", f"{sdk.DURATION}.server_errors": "rate",
    }  # fmt: skip
    assert monitors[sdk.DURATION]["incidents"] == {"bucket": "5m", "quantile": 0.9}
    assert monitors[sdk.REQUESTS]["incidents"]["by"] == ["attributes.http.route"]
    assert {each["key"] for each in monitors.values()} == {"resource.host.name"}
    checked = run("check", tmp_path / "config.yml")
    assert checked.exit_code == 0 and "  !" not in checked.stdout.partition("Cluster")[0]
