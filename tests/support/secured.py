"""Certificates, and a local Kafka with one listener for each way of securing it."""

import datetime
import ipaddress
import os
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AdminClient,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from shiftwatch_agents.kafka.local import LocalKafka
from tests.support import oauth
from tests.support.kafka import free_port, wait_until

USER = "watcher"
PASSWORD = "correct-horse-battery"
KEY_PASSWORD = "staple-of-the-key"

PROTOCOLS = {
    "open": "PLAINTEXT",
    "tls": "SSL",
    "mutual": "SSL",
    "plain": "SASL_SSL",
    "scram": "SASL_PLAINTEXT",
    "oauth": "SASL_SSL",
    "astray": "PLAINTEXT",  # Advertises a port that nothing listens on.
}


def write_certificates(folder):
    """ca, with server (for 127.0.0.1) and client signed by it, and a self-signed stranger.

    Each has NAME.crt, NAME.key, NAME.locked.key (encrypted) and NAME.pem (key and certificate).
    """
    authority = _issue(folder, "ca")
    _issue(folder, "server", authority)
    _issue(folder, "client", authority)
    _issue(folder, "stranger")
    return folder


def _issue(folder, name, authority=None):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, issuer_key = authority or (subject, key)
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    certificate = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - day)
        .not_valid_after(now + day)
        .add_extension(x509.BasicConstraints(ca=authority is None, path_length=None), True)
        .add_extension(x509.SubjectAlternativeName([loopback]), False)
        .sign(issuer_key, hashes.SHA256())
        .public_bytes(serialization.Encoding.PEM)
    )
    pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    bare = key.private_bytes(*pem, serialization.NoEncryption())
    locked = key.private_bytes(*pem, serialization.BestAvailableEncryption(KEY_PASSWORD.encode()))
    files = {"crt": certificate, "key": bare, "locked.key": locked, "pem": bare + certificate}
    for suffix, content in files.items():
        (folder / f"{name}.{suffix}").write_bytes(content)
    return subject, key


@dataclass
class SecuredKafka:
    folder: Path
    addresses: dict

    def file(self, name):
        return str(self.folder / name)

    def section(self, way):
        """The config's `kafka` section that gets in by the listener `way`."""
        trust = {"ca_file": self.file("ca.crt")}
        identity = {
            "cert_file": self.file("client.crt"),
            "key_file": self.file("client.locked.key"),
            "key_password_file": self.file("key-password"),
        }
        login = {"username": USER, "password_file": self.file("password")}
        security = {
            "tls": {"tls": trust},
            "mutual": {"tls": trust | identity},
            "plain": {"tls": trust, "sasl": {"mechanism": "PLAIN", **login}},
            "oauth": {"tls": trust},
            "scram": {"sasl": {"mechanism": "SCRAM-SHA-512", **login}},
        }
        return {"brokers": self.addresses[way], **security.get(way, {})}

    def allow(self, rules):
        """Each rule is a resource's type, its name, `literal` or `prefixed`, and an operation."""
        admin = AdminClient({"bootstrap.servers": self.addresses["open"]})
        for kind, name, pattern, operation in rules:
            rule = (kind, name, pattern, f"User:{USER}", "*", operation, "allow")
            for created in admin.create_acls([AclBinding(*rule)]).values():
                created.result()
            wait_until(lambda rule=rule: admin.describe_acls(AclBindingFilter(*rule)).result())


@contextmanager
def secured_kafka(folder):
    """The authorizer is on. USER may do nothing at first; the other users may do anything."""
    write_certificates(folder)
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "key-password").write_text(KEY_PASSWORD + "\r\n")
    port = free_port()
    addresses = {way: f"127.0.0.1:{port if way == 'open' else free_port()}" for way in PROTOCOLS}
    advertised = addresses | {"astray": f"127.0.0.1:{free_port()}"}
    modules = "org.apache.kafka.common.security"
    scram = f"{modules}.scram.ScramLoginModule required;"
    properties = {
        "listeners": ",".join(f"{way}://{address}" for way, address in addresses.items()),
        "advertised.listeners": ",".join(f"{way}://{to}" for way, to in advertised.items()),
        "listener.security.protocol.map": ",".join(map(":".join, PROTOCOLS.items())),
        "inter.broker.listener.name": "open",
        "num.network.threads": 1,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "server.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.plain.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.plain.plain.sasl.jaas.config": f"{modules}.plain.PlainLoginModule required "
        f'user_{USER}="{PASSWORD}";',
        "listener.name.scram.sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.scram.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.scram.scram-sha-512.sasl.jaas.config": scram,
        **oauth.listener_properties("oauth", folder),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=client",
    }
    kafka = LocalKafka(port, properties=properties)
    with patch.dict(os.environ, oauth.java_environment(folder)):
        kafka.start()
    with kafka:
        admin = AdminClient({"bootstrap.servers": kafka.brokers})
        for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
            info = ScramCredentialInfo(mechanism, 4096)
            credential = UserScramCredentialUpsertion(USER, info, PASSWORD.encode())
            admin.alter_user_scram_credentials([credential])[USER].result()
        del admin
        yield SecuredKafka(folder, addresses)
