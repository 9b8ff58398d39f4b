"""The ways into a secured broker, and what each mistake is told."""

import asyncio
import logging
import socket

import msgspec
import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka import diagnosis
from shiftwatch_agents.kafka.connection import KafkaConfig, probe
from tests.support.kafka import free_port
from tests.support.secured import KEY_PASSWORD, PASSWORD

WAYS = ["tls", "mutual", "plain", "scram"]


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """On a loaded machine, a slow broker must not be taken for a mute one."""
    monkeypatch.setattr(diagnosis, "_ATTEMPT_SECONDS", 60)
    monkeypatch.setattr(diagnosis, "_QUESTION_SECONDS", 60)


def refusal(section):
    """What `probe` says of a section, or None if it gets in."""
    try:
        asyncio.run(probe(msgspec.convert(section, KafkaConfig)))
    except ShiftwatchError as error:
        assert PASSWORD not in str(error)
        return str(error)
    return None


@pytest.mark.parametrize("way", ["open", *WAYS])
def test_each_way_gets_in_and_the_debug_log_holds_no_secret(secured, way, caplog):
    caplog.set_level(logging.DEBUG)
    assert refusal(secured.section(way)) is None
    assert "MetadataRequest" in caplog.text
    assert PASSWORD not in caplog.text and KEY_PASSWORD not in caplog.text


def test_scram_sha_256_in_any_letter_case(secured):
    section = secured.section("scram")
    section["sasl"]["mechanism"] = "scram-sha-256"
    assert refusal(section) is None


@pytest.mark.parametrize(
    ("settings_for", "listener", "expected"),
    [
        ("open", "tls", "expects TLS"),
        ("scram", "plain", "expects TLS"),
        ("tls", "open", "does not use TLS"),
        ("plain", "scram", "does not use TLS"),
        ("tls", "mutual", "requires a client certificate"),
        ("open", "scram", "requires SASL (SCRAM-SHA-256, SCRAM-SHA-512)"),
        ("tls", "plain", "requires SASL (PLAIN)"),
        ("scram", "open", "does not use SASL"),
        ("plain", "tls", "does not use SASL"),
        ("open", "astray", "advertised.listeners"),
    ],
)
def test_the_wrong_listener(secured, settings_for, listener, expected, caplog):
    section = secured.section(settings_for) | {"brokers": secured.addresses[listener]}
    assert expected in refusal(section)
    assert not caplog.text


@pytest.mark.parametrize("way", ["plain", "scram"])
def test_a_wrong_password(secured, way, monkeypatch):
    monkeypatch.setenv("WRONG", PASSWORD + "!")
    section = secured.section(way)
    section["sasl"] |= {"password_file": None, "password_env": "WRONG"}
    assert "refused the user 'watcher' with this password" in refusal(section)


def test_a_mechanism_that_is_not_enabled(secured):
    section = secured.section("plain")
    section["sasl"]["mechanism"] = "SCRAM-SHA-512"
    assert refusal(section).endswith("Set kafka.sasl.mechanism to one that is: PLAIN.")


def test_an_untrusted_broker(secured):
    assert "Set kafka.tls.ca_file" in refusal(secured.section("tls") | {"tls": True})


def test_a_name_that_the_certificate_lacks(secured):
    by_name = secured.addresses["tls"].replace("127.0.0.1", "localhost")
    assert "name that the certificate" in refusal(secured.section("tls") | {"brokers": by_name})


def test_an_untrusted_client(secured):
    tls = {"ca_file": secured.file("ca.crt"), "cert_file": secured.file("stranger.pem")}
    assert "does not trust the client's" in refusal(secured.section("mutual") | {"tls": tls})


def test_one_live_broker_is_enough_and_its_refusal_is_the_one_shown(secured):
    down = f"127.0.0.1:{free_port()}"
    assert refusal({"brokers": [down, secured.addresses["open"]]}) is None
    assert "expects TLS" in refusal({"brokers": [down, secured.addresses["tls"]]})


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_nothing_listens(host):
    assert "nothing listens there" in refusal({"brokers": f"{host}:{free_port()}"})


def test_an_unknown_name(monkeypatch):
    def unknown(*_arguments):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert "the name kafak is not known" in refusal({"brokers": "kafak:9092"})


@pytest.mark.parametrize("tls", [False, True])
def test_a_port_that_is_not_kafka(tls, monkeypatch):
    monkeypatch.setattr(diagnosis, "_ATTEMPT_SECONDS", 0.2)
    monkeypatch.setattr(diagnosis, "_QUESTION_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        section = {"brokers": f"127.0.0.1:{mute.getsockname()[1]}", "tls": tls}
        assert "does not answer as Kafka does" in refusal(section)
