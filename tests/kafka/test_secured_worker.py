"""Real workers on a secured broker, with no more rights than docs/guides/security.md lists."""

import asyncio
import json

import pytest
from click.testing import CliRunner

from shiftwatch_agents.commands.check.cluster import review_cluster
from shiftwatch_agents.commands.cli import main
from shiftwatch_agents.config import load_config
from tests.support.kafka import create_topic, produce, read_all
from tests.support.payments import FAILURES
from tests.support.secured import KEY_PASSWORD, PASSWORD
from tests.support.worker import Worker, write_config

STEP = [("a", {"shop": "a", "failed": failed}) for failed in FAILURES]
PAGES = ["/", "/api/status", "/api/changes", "/api/keys?monitor=direct", "/metrics"]


@pytest.fixture
def app(secured, name):
    """An app, whose source topic `in-<app>` holds a step and a record to reject."""
    create_topic(secured.addresses["open"], f"in-{name}", 1)
    produce(secured.addresses["open"], f"in-{name}", [("a", b"{"), *STEP])
    return name


@pytest.fixture
def config_for(secured, app, tmp_path):
    direct = {"topic": f"in-{app}", "kind": "rate", "value": "failed"}
    monitors = {"direct": direct, "merged": direct | {"key": "shop"}}
    return lambda way: write_config(tmp_path, None, app, monitors, kafka=secured.section(way))


def least_rights(app):
    return {
        "source": ("topic", f"in-{app}", "literal", "read"),
        "reading": ("topic", f"{app}.", "prefixed", "read"),
        "writing": ("topic", f"{app}.", "prefixed", "write"),
        "group": ("group", app, "literal", "read"),
        "transactions": ("transactional_id", f"{app}.", "prefixed", "write"),
    }


def create_topics_beforehand(secured, app):
    for suffix in ("changes", "rejected", f"in-{app}.repartition"):
        create_topic(secured.addresses["open"], f"{app}.{suffix}", 1)
    for suffix in ("estimates", f"in-{app}.changelog", f"in-{app}.repartition.changelog"):
        create_topic(secured.addresses["open"], f"{app}.{suffix}", 1, {"cleanup.policy": "compact"})


def assert_no_secret(text):
    assert PASSWORD not in text and KEY_PASSWORD not in text


def assert_finds_the_step(secured, app, config):
    with Worker(config, "--verbose") as worker:
        worker.ready().tracked(2 * len(STEP))
        for page in PAGES:
            status, text = worker.get(page)
            assert status == 200
            assert_no_secret(text)
        assert worker.stop() == 0
    assert "aiokafka" in worker.log
    assert_no_secret(worker.log)
    changes = [json.loads(m.value()) for m in read_all(secured.addresses["open"], f"{app}.changes")]
    assert sorted(change["monitor"] for change in changes) == ["direct", "merged"]
    assert len(read_all(secured.addresses["open"], f"{app}.rejected")) == 1


@pytest.mark.parametrize("way", ["tls", "mutual"])
def test_tls(secured, app, config_for, way):
    assert_finds_the_step(secured, app, config_for(way))


def test_sasl_plain_with_the_right_to_create_topics(secured, app, config_for):
    secured.allow([*least_rights(app).values(), ("topic", f"{app}.", "prefixed", "create")])
    assert_finds_the_step(secured, app, config_for("plain"))


def test_scram_with_topics_made_beforehand(secured, app, config_for):
    create_topics_beforehand(secured, app)
    secured.allow(least_rights(app).values())
    assert asyncio.run(review_cluster(load_config(config_for("scram")))) == []
    assert_finds_the_step(secured, app, config_for("scram"))


@pytest.mark.parametrize(
    ("lacking", "expected"),
    [
        ("writing", "use the topic"),
        ("group", "use the consumer group"),
        ("transactions", "use the transactional id"),
        (None, "Have it created with 1 partition"),
    ],
)
def test_a_missing_right_ends_the_worker_with_its_name(secured, app, config_for, lacking, expected):
    if lacking:
        create_topics_beforehand(secured, app)
    secured.allow(rule for right, rule in least_rights(app).items() if right != lacking)
    (finding,) = asyncio.run(review_cluster(load_config(config_for("scram"))))
    assert expected in finding.text and not finding.is_fatal
    with Worker(config_for("scram")) as worker:
        assert worker.ended() == 1
        assert expected in worker.log and "Traceback" not in worker.log
    assert "{" not in worker.log
    assert_no_secret(worker.log)


def test_check_needs_only_to_read_the_source(secured, app, config_for):
    arguments = ["check", str(config_for("plain"))]
    assert "this user may not see it" in CliRunner().invoke(main, arguments).stderr
    secured.allow([("topic", f"in-{app}", "literal", "describe")])
    assert "does not let this user use the topic" in CliRunner().invoke(main, arguments).stderr
    secured.allow([least_rights(app)["source"]])
    assert "30.0% of those used" in CliRunner().invoke(main, arguments).stdout
