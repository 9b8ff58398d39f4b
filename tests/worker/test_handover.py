"""What a monitor has learnt follows it to another judge, on a real broker."""

import logging

from confluent_kafka import Producer

from shiftwatch_agents.engine.bucketing.wire import partition_of
from shiftwatch_agents.worker.state.stored_judges import topics_of
from tests.fixtures import judged_app
from tests.fixtures.test_formats import raw, stored
from tests.support import outages
from tests.support.inner_worker import published, running
from tests.support.kafka import create_topic, produce
from tests.support.outages import MINUTES, OUTAGE
from tests.support.worker import write_config


def keyed(events):
    return [(event["key"], event) for event in events]


def config_for(folder, brokers, app, topic, by=("bank", "country")):
    monitors = outages.monitors_for(topic)
    monitors["failures"] |= {"method": "mean", "incidents": {"by": list(by)}}
    return write_config(folder, brokers, app, monitors)


def test_a_killed_release_with_several_sums_partitions_opens_whole(brokers, name, tmp_path):
    """It judged all in the first partition, and has left sums and a transaction open."""
    assert partition_of("failures", 4) and partition_of("orders", 4)
    for topic, log in stored("format-2", "judged-app")["topics"].items():
        own = topic.replace("app.in.", f"{name}.{name}.").replace("app.", f"{name}.")
        policy = "compact" if topic.endswith(("changelog", "estimates")) else "delete"
        create_topic(brokers, own, 4 if ".sums" in topic else 1, {"cleanup.policy": policy})
        produce(brokers, own, [(*map(raw, each), {"partition": 0}) for each in log])
    killed = Producer({"bootstrap.servers": brokers, "transactional.id": f"{name}.{name}.0"})
    killed.init_transactions()
    killed.begin_transaction()
    killed.produce(f"{name}.{name}.sums", b"never committed", partition=0)
    killed.flush()
    create_topic(brokers, name, 1)
    produce(brokers, name, keyed(judged_app.events(range(OUTAGE.stop + 30))))
    old, config = published(brokers, name), config_for(tmp_path, brokers, name, name)
    with running(config) as worker:
        worker.judged(OUTAGE.stop + 29)
    new, opened = published(brokers, name)[len(old) :], {each["id"] for each in old}
    assert len(opened) == 2 and {each["id"] for each in new} == opened
    ends = [(each["id"], each["outcome"]) for each in new if each["state"] != "updated"]
    assert sorted(ends) == sorted((id_, "recovered") for id_ in opened)
    assert {outages.minute_of(each["ended_at"]) for each in new if each["outcome"]} == {290}


def test_a_renamed_topic_keeps_what_was_learnt(brokers, name, tmp_path, caplog):
    """In a fault, and the new topic repeats an hour of the old one."""
    events, renamed = outages.payments(), f"{name}-v2"
    cut = int((OUTAGE.start + 8.5) * outages.PER_MINUTE)
    for topic, part in (name, events[:cut]), (renamed, events[cut - 60 * outages.PER_MINUTE :]):
        create_topic(brokers, topic, 2)
        produce(brokers, topic, keyed(part))
    with running(config_for(tmp_path, brokers, name, name)) as worker:
        worker.judged(OUTAGE.start + 8)

    said = outages.run("check", config_for(tmp_path, brokers, name, name, by=["bank"])).stdout
    assert "failures drops what it has learnt of 'country'" in said and "orders " not in edits(said)
    said = outages.run("check", config := config_for(tmp_path, brokers, name, renamed)).stdout
    assert f"orders last read the topic {name}. Its incidents keep" in said
    assert "failures starts its keys' changes afresh" in said

    with caplog.at_level(logging.INFO), running(config) as worker:
        worker.judged(MINUTES - 1)
    assert f"orders moves from the topic {name}, and keeps what it has learnt." in caplog.text
    assert "failures starts its keys' changes afresh" in caplog.text
    assert not edits(outages.run("check", config).stdout)
    with running(config) as worker:
        worker.judged(MINUTES - 1)
    found = published(brokers, name)
    assert found[-1]["outcome"] == "recovered" and found == outages.replayed_incidents(
        config, events
    )


def edits(said):
    return said.partition("Since the app last ran")[2]


def test_the_topics_of_an_app_with_a_longer_name_are_not_its_own():
    topics = ["shop.changes", "shop.eu.changes", "shop.a.b.sums", "shop.eu.a.sums", "shops.c.sums"]
    assert topics_of("shop", topics) == ["shop.changes", "shop.a.b.sums"]
    assert topics_of("shop.eu", topics) == ["shop.eu.changes", "shop.eu.a.sums"]
