"""`shiftwatch check` on a real topic."""

import random
import re

import pytest
import yaml
from click.testing import CliRunner
from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient

from shiftwatch_agents.commands.cli import main
from tests.support.kafka import create_topic, free_port, produce
from tests.support.payments import FORMATS, serialiser
from tests.support.registry import SchemaRegistry

START = 1_700_000_000
FAILURES = {"kind": "rate", "value": "status", "match": "declined", "time": "at"}


@pytest.fixture(scope="module")
def payments(brokers):
    """4,000 payments of 40 merchants, one a second, in uneven partitions of which one is empty."""
    topic, dice = f"payments-{free_port()}", random.Random(1)
    create_topic(brokers, topic)
    records = []
    for number in range(4000):
        payment = {
            "id": number,
            "status": "declined" if number % 10 == 0 else "paid",
            "amount": "n/a" if number % 100 == 0 else number % 7,
            "card": {"brand": "visa" if number % 4 else "amex\x1b[2J"},
            "at": START + number,
        }
        place = {"partition": dice.choices([0, 1, 2], [7, 2, 1])[0]}
        records.append((f"m{dice.randrange(40)}", payment, place))
    produce(brokers, topic, [*records, ("m1", None, {"partition": 0})])
    return topic


@pytest.fixture
def check(brokers, tmp_path):
    def run(topic, monitor, *flags, **sections):
        config = {"app": "checked", "kafka": {"brokers": brokers}, **sections}
        config["monitors"] = {"m": {"topic": topic, **monitor}}
        (tmp_path / "config.yml").write_text(yaml.safe_dump(config))
        arguments = ["check", str(tmp_path / "config.yml"), *flags]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def fact(result, label):
    return re.search(rf"^  {label}  +(.*)", result.stdout, re.MULTILINE)[1]


def test_a_sound_monitor(check, payments, brokers):
    result = check(payments, FAILURES)
    assert result.exit_code == 0 and "!" not in result.output
    assert "4,000 records in 4 partitions, and 1 tombstone" in result.stdout
    assert fact(result, "fields") == "id, status, amount, card.brand, at"
    assert fact(result, "fields found") == "status 100%, at 100%"
    assert fact(result, "records") == "100% used, 0% rejected"
    assert fact(result, "matched") == "10.0% of those used"
    assert fact(result, "keys") == "40 seen"
    assert "kB for 40 keys" in fact(result, "memory")
    assert fact(result, "events").startswith("86,000 a day")
    assert fact(result, "false alarms").startswith("at most 0.086 a day")
    admin = AdminClient({"bootstrap.servers": brokers})
    assert not [topic for topic in admin.list_topics().topics if topic.startswith("checked")]


def test_incidents_show_their_scopes_and_an_id_among_them(check, payments):
    result = check(payments, {**FAILURES, "incidents": {"by": ["card.brand", "id"]}})
    assert fact(result, "scopes").endswith("4,000 combinations of values: card.brand 2, id 4,000")
    assert fact(result, "bucket") == "1m, with 60 events each"
    assert "MB of memory" in fact(result, "incidents")
    assert re.findall(r"! (\S+) has", result.stdout) == ["'id'"] and "Try" not in result.stdout


def test_a_thin_volume_is_advised_a_longer_bucket(check, payments):
    result = check(payments, {"kind": "volume", "time": "at", "where": {"amount": "n/a"}})
    assert result.exit_code == 0 and "Try `bucket: " in result.stdout
    assert "false alarms" not in result.stdout


@pytest.mark.parametrize("reading", [{}, {"format": "connect"}, {"each": "."}])
def test_a_volume_that_counts_events_is_not_asked_for_a_value(check, payments, reading):
    result = check(payments, {"kind": "volume", "time": "at", **reading})
    assert fact(result, "records") == "100% used, 0% rejected"
    assert "!" not in result.stdout and "values" not in result.stdout


def test_the_sample_is_the_latest_records(check, payments):
    result = check(payments, {"kind": "level", "value": "id"}, "--records", "500")
    assert "the latest 499 records in 4 partitions, and 1 tombstone" in result.stdout
    low, high = re.search(r"from (\d+) to (\d+)", fact(result, "values")).groups()
    assert int(low) > 3200 and int(high) == 3999


def test_rejected_and_filtered_records_are_told_apart(check, payments):
    result = check(payments, {"kind": "level", "value": "amount", "where": {"status": "declined"}})
    assert result.exit_code == 0
    assert fact(result, "records") == "9.0% used, 1.0% rejected, 90.0% filtered out"
    assert fact(result, "rejected").startswith("40 wrong_type, such as: 'amount' is 'n/a'")


def test_a_mix_shows_its_categories_as_text(check, payments):
    result = check(payments, {"kind": "mix", "value": "card.brand"})
    assert fact(result, "categories") == r"visa 75.0%, amex\x1b[2J 25.0%"


@pytest.mark.parametrize(
    ("mistake", "advice", "fails"),
    [
        ({"value": "stauts"}, "No record has 'stauts'. Did you mean 'status'?", True),
        ({"value": "Status"}, "Did you mean 'status'?", True),
        ({"key": "brand"}, "Did you mean 'card.brand'?", True),
        ({"key": "card"}, "'card' is an object. Did you mean 'card.brand'?", True),
        ({"where": {"card.brnd": "visa"}}, "Did you mean 'card.brand'?", True),
        ({"match": "DECLINED"}, "status is paid, declined. Did you mean 'declined'?", False),
        ({"where": {"status": "payd"}}, "No record meets `where`", False),
        ({"key": "id"}, "not an event's id", False),
        ({"max_keys": 10}, "Raise `max_keys`", False),
    ],
)
def test_a_mistake_gets_advice(check, payments, mistake, advice, fails):
    result = check(payments, FAILURES | mistake)
    assert advice in result.stdout
    assert result.exit_code == fails


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"options": {"false_alarm_every": "10d"}}, "at most 4 a day"),
        ({"options": {"false_alarm_every": 1000}}, "at most 86 a day"),
        ({"method": "mean"}, "not known"),
    ],
)
def test_false_alarms_follow_the_budget(check, payments, settings, expected):
    assert fact(check(payments, FAILURES | settings), "false alarms").startswith(expected)


def test_a_monitor_without_a_value_is_told_that_the_records_have_fields(check, payments):
    result = check(payments, {"kind": "rate"})
    assert result.exit_code == 1 and "Name one as `value`" in result.stdout


def test_an_empty_topic_is_no_fault_and_a_missing_one_is(check, brokers, name):
    create_topic(brokers, name)
    empty, missing = check(name, FAILURES), check(f"{name}x", FAILURES)
    assert empty.exit_code == 0 and "nothing to try it on" in empty.stdout
    assert missing.exit_code == 1 and f"Did you mean {name!r}?" in missing.stderr


def test_records_are_found_behind_an_aborted_transaction(check, brokers, name):
    create_topic(brokers, name, 1)
    produce(brokers, name, [("k", True)] * 3)
    producer = Producer({"bootstrap.servers": brokers, "transactional.id": name})
    producer.init_transactions()
    producer.begin_transaction()
    for _ in range(500):
        producer.produce(name, b"false", b"k")
    producer.flush()
    producer.abort_transaction()
    assert fact(check(name, {"kind": "rate"}, "--records", "2"), "matched").startswith("100%")


@pytest.mark.parametrize("format_name", FORMATS)
def test_fields_of_the_registry_formats(check, brokers, name, format_name):
    create_topic(brokers, name, 1)
    misspelt = {"kind": "rate", "value": "faild"}
    with SchemaRegistry() as registry:
        payload = serialiser(registry, format_name)({"merchant": "a", "failed": False})
        produce(brokers, name, [("k", payload)])
        section = {"schema_registry": {"url": registry.url}}
        assert "Did you mean 'failed'?" in check(name, misspelt, **section).stdout
    assert "Cannot use the schema registry" in check(name, misspelt, **section).stderr
    assert "no `schema_registry` is set" in fact(check(name, misspelt), "rejected")
