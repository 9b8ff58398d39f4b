"""OAuth on a real broker, and AWS's signer. All credentials are made up, and all is on loopback."""

import asyncio
import base64
import logging
import os
import sys
from urllib.parse import parse_qs, urlsplit

import msgspec
import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka import cluster as cluster_module
from shiftwatch_agents.kafka import diagnosis, tokens
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.connection import KafkaConfig, probe
from tests.support import oauth
from tests.support.kafka import create_topic, produce
from tests.support.worker import Worker, write_config


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch, tmp_path):
    """No proxy, no AWS files, and no fall-back to a cloud's metadata service."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    absent = str(tmp_path / "absent")
    environment = {
        "no_proxy": "*",
        "CLIENT_SECRET": oauth.CLIENT_SECRET,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": "MADEUPKEYID",
        "AWS_SECRET_ACCESS_KEY": "made-up-secret",
        **dict.fromkeys(("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"), absent),
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(diagnosis, "_ATTEMPT_SECONDS", 60)


@pytest.fixture
def server():
    with oauth.token_server() as running:
        yield running


@pytest.fixture
def sasl(server, name):
    login = {"client_id": oauth.CLIENT, "client_secret_env": "CLIENT_SECRET", "scope": name}
    return {"mechanism": "OAUTHBEARER", "token_url": server.url, **login}


def section(secured, sasl):
    return msgspec.convert({**secured.section("oauth"), "sasl": sasl}, KafkaConfig)


def token_of(sasl):
    options = msgspec.convert({"sasl": sasl}, KafkaConfig).client_options()
    return asyncio.run(options["sasl_oauth_token_provider"].token())


def test_a_worker_outlives_its_tokens_and_sessions(secured, server, sasl, name, tmp_path):
    server.seconds = 1
    create_topic(secured.addresses["open"], name, 1)
    kinds = ("topic", "group", "transactional_id")
    secured.allow((kind, name, "prefixed", "all") for kind in kinds)
    monitors = {"m": {"topic": name, "kind": "rate", "value": "failed"}}
    kafka = {**secured.section("oauth"), "sasl": sasl | {"extensions": {"logicalCluster": "a-1"}}}
    with Worker(write_config(tmp_path, None, name, monitors, kafka=kafka), "--verbose") as worker:
        for events in (1, 2):
            issued = len(server.tokens)
            worker.ready().wait(lambda issued=issued: len(server.tokens) > issued + 1)
            produce(secured.addresses["open"], name, [("k", {"failed": True})])
            worker.tracked(events)
        assert worker.metric("task_restarts_total") == 0 and worker.stop() == 0
    assert server.forms[0]["scope"] == [name]
    assert not any(secret in worker.log for secret in (oauth.CLIENT_SECRET, *server.tokens))


def test_a_token_file_is_read_anew_and_a_bad_token_is_named(secured, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    file = tmp_path / "token"
    config = section(secured, {"mechanism": "oauthbearer", "token_file": str(file)})
    for bad in (oauth.signed_token(-3600), oauth.signed_token(audience="other"), "no-jwt"):
        file.write_text(bad)
        with pytest.raises(ShiftwatchError, match="refused the token"):
            asyncio.run(probe(config))
    file.write_text((good := oauth.signed_token()) + "\n")
    asyncio.run(probe(config))
    assert good not in caplog.text


def test_a_login_that_stays_refused_ends_the_wait(secured, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_REFUSED_LOGIN_SECONDS", 0.5)
    (tmp_path / "token").write_text(oauth.signed_token())
    config = section(secured, {"mechanism": "OAUTHBEARER", "token_file": str(tmp_path / "token")})

    async def outlive_the_token():
        cluster = Cluster(config, "test")
        try:
            await cluster.start([])
            (tmp_path / "token").write_text(oauth.signed_token(-3600))
            while True:
                await cluster.refresh()
                await asyncio.sleep(0.1)
        finally:
            await cluster.close()

    with pytest.raises(ShiftwatchError, match=r"no longer lets this worker in.*invalid_token"):
        asyncio.run(asyncio.wait_for(outlive_the_token(), 120))


def test_a_token_is_shared_and_lasts_through_an_outage_of_its_server(server, sasl, monkeypatch):
    assert token_of(sasl) == token_of(sasl) and len(server.forms) == 1
    monkeypatch.setattr(tokens, "_RENEW_AFTER", 0)
    sasl["scope"] += "-renewed"
    first, server.status = token_of(sasl), 503
    assert token_of(sasl) == first and len(server.forms) == 3


@pytest.mark.parametrize(
    ("status", "body", "expected", "is_refusal"),
    [
        (401, None, "HTTP 401. Check the URL, client_id", True),
        (302, None, "HTTP 302", True),
        (503, None, "HTTP 503", False),
        (200, b"<html>", "without an access_token", True),
        (200, b'{"access_token": null}', "without an access_token", True),
    ],
)
def test_what_the_server_does_wrong_is_named(server, sasl, status, body, expected, is_refusal):
    server.status, server.body = status, body
    with pytest.raises(tokens.NoToken, match=expected) as failure:
        token_of(sasl)
    assert failure.value.is_refusal == is_refusal and len(server.forms) == 1


def test_msk_gets_a_signed_url_as_its_token(secured):
    sasl = {"mechanism": "AWS_MSK_IAM", "region": "eu-west-1"}
    signed = parse_qs(urlsplit(base64.urlsafe_b64decode(token_of(sasl) + "==").decode()).query)
    assert signed["Action"] == ["kafka-cluster:Connect"] and signed["X-Amz-Signature"]
    key_id, _, region, service, _ = signed["X-Amz-Credential"][0].split("/")
    assert (key_id, region, service) == ("MADEUPKEYID", "eu-west-1", "kafka-cluster")
    # It reaches the broker by OAUTHBEARER. This broker, not being MSK, does not know it.
    with pytest.raises(ShiftwatchError, match=r"refused the token.*IAM policy"):
        asyncio.run(probe(section(secured, sasl)))


def test_without_the_msk_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(tokens.NoToken, match=r"\[msk\]"):
        tokens.token_for_msk("eu-west-1")
