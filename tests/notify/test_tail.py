"""`shiftwatch tail` on a real broker."""

import json
import signal
import threading
import time

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from shiftwatch_agents.notify import reader
from tests.notify.tailing import App
from tests.support.kafka import create_topic, free_port, read_all, wait_until
from tests.support.services import MARKUP, SECRET, change


def ids(result):
    assert result.exit_code == 0, result.output
    return [json.loads(line)["id"] for line in result.stdout.splitlines()]


def numbered(numbers):
    return [f"id{number}" for number in numbers]


def test_only_committed_changes_are_shown_and_the_last_ten_by_default(app):
    producer = Producer({"bootstrap.servers": app.brokers, "transactional.id": app.topic})
    producer.init_transactions(60)
    producer.list_topics(app.topic)
    for number in range(26):
        producer.begin_transaction()
        for _ in range(20 if number % 2 else 1):
            producer.produce(app.topic, json.dumps(change(number)))
        producer.flush()
        (producer.abort_transaction if number % 2 else producer.commit_transaction)()
    wait_until(lambda: len(read_all(app.brokers, app.topic)) == 13)
    assert ids(app.tail("--json")) == numbered(range(6, 26, 2))
    assert ids(app.tail("--json", "--from-start")) == numbered(range(0, 26, 2))


def test_one_monitor_is_found_behind_many_of_another(app):
    assert ids(app.tail("--json")) == []
    app.publish([change(0, "refunds"), *map(change, range(1, 300))])
    assert ids(app.tail("--json", "--monitor", "refunds")) == ["id0"]


def test_keys_stay_text_and_foreign_records_are_skipped(app, caplog):
    app.publish([change(1, key=MARKUP), b"\xff", None, {"id": 1}])
    sentence, as_json = (app.tail(*flags).stdout.removesuffix("\n") for flags in ([], ["--json"]))
    assert sentence.startswith("2013-02-08 11:30:00  failures for <!channel>")
    assert sentence.isprintable() and as_json.isprintable()
    assert json.loads(as_json) == change(1, key=MARKUP)
    assert "Skipped offset 3" in caplog.text


def test_it_follows_until_ctrl_c(app):
    with app.follow() as tail:
        tail.wait_for(lambda: "Following" in tail.err)
        app.publish([change(1)])
        tail.wait_for(lambda: "for k1 rose" in tail.out)
        tail.send_signal(signal.SIGINT)
        assert tail.wait(30) == 0
        assert len(tail.err.splitlines()) == 1


def test_a_kill_during_a_post_loses_nothing_and_a_burst_is_one_message(app, receiver):
    app.publish([change(0)])  # from before the first start
    posting = threading.Event()
    receiver.answer = lambda body: posting.set() or 503
    with app.follow(hook=receiver.address) as killed:
        killed.wait_for(lambda: "from now on" in killed.err)
        app.publish([change(1)])
        killed.wait_for(posting.is_set)
    receiver.answer = lambda body: 200
    app.publish([change(2)])
    with app.follow(hook=receiver.address) as tail:
        tail.wait_for(lambda: receiver.ids() == numbered([1, 2]))
        before = len(receiver.accepted)
        app.publish([change(number, key=MARKUP) for number in range(3, 203)])
        tail.wait_for(lambda: "Posted 200 changes" in tail.err)
        tail.terminate()
        assert tail.wait(30) == 0
    (burst,) = receiver.accepted[before:]
    assert burst["summary"] == "200 changes: 200 in failures."
    assert burst["changes"][0] == change(3, key=MARKUP)
    assert SECRET not in killed.out + killed.err + tail.out + tail.err


def test_a_stop_during_a_post_repeats_nothing(app, receiver):
    app.publish([change(1)])
    receiver.answer = lambda body: tail.terminate() or time.sleep(0.3) or 200
    with app.follow("--from-start", hook=receiver.address) as tail:
        assert tail.wait(120) == 0
    receiver.answer = lambda body: 200
    app.tail(hook=receiver.address)
    assert receiver.ids() == ["id1"]


def test_each_webhook_resumes_at_its_own_position(app, receiver):
    app.publish(map(change, range(2500)))
    for _ in range(2):
        assert app.tail("--from-start", hook=receiver.address).exit_code == 0
    assert receiver.ids() == numbered(range(2500))
    assert [len(body["changes"]) for body in receiver.accepted] == [1000, 1000, 500]

    app.tail("--from-start", "--format", "slack", hook=f"{receiver.address}/other")
    (digest,) = receiver.accepted[3:]
    assert "2,500 changes" in digest["text"]


def test_a_refused_change_goes_to_the_next_address_of_that_name(app, receiver):
    app.publish([change(1)])
    receiver.answer = lambda body: 410
    refused = app.tail("--name", "team", "--from-start", hook=receiver.address)
    assert refused.exit_code == 1 and "410 Gone" in refused.stderr and SECRET not in refused.output
    receiver.answer = lambda body: 200
    app.tail("--name", "team", hook=f"{receiver.address}/new")
    assert receiver.ids() == ["id1"]


def test_a_restarted_tail_reminds_alertmanager_of_the_same_change_alerts(app, alertmanager):
    def post():
        assert (
            app.tail("--from-start", "--format", "alertmanager", hook=alertmanager.url).exit_code
            == 0
        )
        return sorted((a["labels"]["alertname"], a["fingerprint"]) for a in alertmanager.firing())

    app.publish([change(0), change(1)])
    post()
    app.publish(map(change, range(2, 40)))
    before = post()
    assert [name for name, _ in before] == [*["ShiftwatchChange"] * 2, "ShiftwatchDigest"]
    alertmanager.restart()
    assert alertmanager.firing() == []
    assert post() == before


def test_a_position_that_aged_out_is_reported(app, receiver, caplog):
    app.tail(hook=receiver.address)
    app.publish(map(change, range(8)))
    admin = AdminClient({"bootstrap.servers": app.brokers})
    for deletion in admin.delete_records([TopicPartition(app.topic, 0, 5)]).values():
        deletion.result()
    app.tail(hook=receiver.address)
    assert receiver.ids() == numbered(range(5, 8))
    assert "no longer has offset 0" in caplog.text and "earliest, 5" in caplog.text


def test_a_topic_made_with_several_partitions_is_read_whole(brokers, name, tmp_path, receiver):
    app = App(brokers, name, tmp_path)
    create_topic(brokers, app.topic, 3)
    app.publish((None, change(number), {"partition": number % 3}) for number in range(9))
    assert len(ids(app.tail("--json"))) == 9
    for _ in range(2):
        app.tail("--from-start", hook=receiver.address)
    assert sorted(receiver.ids()) == numbered(range(9))


def test_a_missing_topic_names_the_remedy(brokers, name, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_TOPIC_WAIT_SECONDS", 0)
    result = App(brokers, name, tmp_path).tail()
    assert result.exit_code == 1 and "`shiftwatch run` creates it" in result.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "Cannot use Kafka"),
        (["--monitor", "failure"], "Did you mean 'failures'?"),
        (["--format", "slack"], "need --webhook-env"),
        (["--webhook-env", "NO_SUCH_HOOK"], "NO_SUCH_HOOK named by --webhook-env is empty"),
        (["--webhook-env", ""], "exactly one"),
        (["--webhook-file", "no-such-file"], "named by --webhook-file cannot be read"),
        (["--webhook-env", f"http://127.0.0.1/{SECRET}"], "is a secret"),
        (["--format", "pagerduty"], "needs --incidents"),
        (["--severity", "critical"], "--severity needs --incidents"),
        (["--incidents", "--severity", "high"], "is not one of 'warning', 'critical'"),
        (["--routing-key-env", "KEY"], "is for --format pagerduty"),
        (["--incidents", "--format", "pagerduty"], "exactly one of --routing-key-env"),
        (["--incidents", "--format", "pagerduty", "--routing-key-env", "A" * 32], "is a secret"),
        (
            ["--incidents", "--format", "pagerduty", "--routing-key-env", "NO_KEY"],
            "the routing key",
        ),
        (["--incidents", "--monitor", "refunds"], "Give it `incidents: true`"),
        (["--monitor", "orders"], "Add --incidents"),
        (["--webhook-env", "HOOK", "--name", "a b"], "--name takes"),
    ],
)
def test_mistakes_get_one_clear_message(tmp_path, flags, words):
    result = App(f"127.0.0.1:{free_port()}", "shop", tmp_path).tail(*flags)
    assert result.exit_code and words in result.stderr and SECRET not in result.output
