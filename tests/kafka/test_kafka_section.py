"""The `kafka` section and its secrets, without a broker."""

import msgspec
import pytest

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.connection import KafkaConfig
from tests.support.secured import KEY_PASSWORD, PASSWORD, write_certificates

LOGIN = {"mechanism": "PLAIN", "username": "u"}
OAUTH = {"mechanism": "OAUTHBEARER"}


def options(**section):
    return msgspec.convert(section, KafkaConfig).client_options()


@pytest.fixture
def certificates(tmp_path, monkeypatch):
    monkeypatch.chdir(write_certificates(tmp_path))


def test_the_default_is_an_open_local_broker():
    assert options() == {"bootstrap_servers": ["localhost:9092"], "security_protocol": "PLAINTEXT"}


@pytest.mark.parametrize("brokers", ["a:1, b ,[::1]:3,", ["a:1", "b", "[::1]:3"]])
def test_brokers_are_a_string_or_a_list(brokers):
    assert options(brokers=brokers)["bootstrap_servers"] == ["a:1", "b:9092", "[::1]:3"]


@pytest.mark.parametrize("tls", [True, {}])
def test_tls_without_settings_still_verifies_the_broker(tls):
    assert options(tls=tls)["ssl_context"].check_hostname


@pytest.mark.parametrize(
    ("section", "expected"),
    [
        ({"brokers": []}, "at least one"),
        ({"brokers": "9092"}, "host:port"),
        ({"brokers": "a:port"}, "host:port"),
        ({"brokers": "a:70000"}, "host:port"),
        ({"brokers": "a:1 b:2"}, "commas"),
        ({"brokers": "SASL_SSL://a:1"}, "scheme"),
        ({"brokers": f"kafka://u:{PASSWORD}@a:1"}, "no user or password"),
        ({"sasl": LOGIN}, "password_env"),
        ({"sasl": LOGIN | {"password_env": "A", "password_file": "b"}}, "exactly one"),
        ({"sasl": LOGIN | {"password": PASSWORD}}, "unknown field `password`"),
        ({"sasl": LOGIN | {"mechanism": "GSSAPI", "password_env": "A"}}, "SCRAM-SHA-512"),
        ({"sasl": LOGIN | {"password_env": "A", "region": "a-1"}}, "PLAIN has no use for `region`"),
        ({"sasl": {"mechanism": "PLAIN", "password_env": "A"}}, "`username` is missing"),
        ({"sasl": OAUTH}, "either `token_file`, or `token_url`"),
        ({"sasl": OAUTH | {"token_file": "a", "client_id": "b"}}, "either `token_file`"),
        ({"sasl": OAUTH | {"token_url": f"https://u:{PASSWORD}@a"}}, "without a user"),
        ({"sasl": OAUTH | {"token_url": "https://a", "client_id": "b"}}, "client_secret_env"),
        ({"sasl": OAUTH | {"token_file": "a", "extensions": {"a b": "c"}}}, "extension 'a b'"),
        ({"sasl": {"mechanism": "AWS_MSK_IAM"}}, "`region`"),
        ({"compression": "zip"}, "compression"),
        ({"replication_factor": 0}, "replication_factor"),
        ({"tls": {"key_file": "a"}}, "cert_file"),
        ({"tls": {"cert_file": f"-----BEGIN PRIVATE KEY-----\n{PASSWORD}"}}, "paths"),
    ],
)
def test_an_invalid_section_is_refused(section, expected):
    with pytest.raises(msgspec.ValidationError, match=expected) as refusal:
        msgspec.convert(section, KafkaConfig)
    assert PASSWORD not in str(refusal.value)


def test_a_password_reaches_the_client_but_no_repr(monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", PASSWORD)
    config = msgspec.convert({"sasl": LOGIN | {"password_env": "KAFKA_PASSWORD"}}, KafkaConfig)
    assert config.client_options()["sasl_plain_password"] == PASSWORD
    assert PASSWORD not in f"{config} {config.client_options()}"


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ({"password_env": "NEVER_SET"}, "NEVER_SET named by kafka.sasl.password_env is empty"),
        ({"password_env": PASSWORD}, "variable named by kafka.sasl.password_env"),
        ({"password_file": PASSWORD}, "kafka.sasl.password_file cannot be read"),
    ],
)
def test_a_missing_secret_is_named_and_a_misplaced_one_is_not_shown(source, expected):
    with pytest.raises(ShiftwatchError, match=expected) as refusal:
        options(sasl=LOGIN | source)
    assert PASSWORD not in str(refusal.value)


@pytest.mark.parametrize(
    ("tls", "expected"),
    [
        ({"ca_file": "absent.crt"}, "ca_file.*cannot be read"),
        ({"ca_file": "ca.key"}, "no PEM certificate"),
        ({"cert_file": "client.crt"}, "not a PEM certificate and its private key"),
        ({"cert_file": "client.crt", "key_file": "server.key"}, "another certificate"),
        ({"cert_file": "client.crt", "key_file": "client.locked.key"}, "encrypted"),
        (
            {"cert_file": "client.crt", "key_file": "client.locked.key", "key_password_env": "KEY"},
            "does not open the key",
        ),
    ],
)
def test_unusable_tls_files_are_explained(certificates, monkeypatch, tls, expected):
    monkeypatch.setenv("KEY", KEY_PASSWORD + "-mistyped")
    with pytest.raises(ShiftwatchError, match=expected):
        options(tls=tls)
