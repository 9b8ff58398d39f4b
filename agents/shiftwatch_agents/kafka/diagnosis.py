"""Finds out why Kafka cannot be used.

A client sees most mistakes as a closed connection. So after a failed attempt the broker is asked,
without any password, what it does speak: TLS or not, SASL or not, and which mechanisms.
"""

import asyncio
import logging
import os
import socket
import ssl
import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.security import explain_untrusted

log = logging.getLogger(__name__)

_ATTEMPT_SECONDS = 8
_QUESTION_SECONDS = 3

_SASL_HANDSHAKE, _API_VERSIONS = 17, 18
_SASL_AUTHENTICATION_FAILED = 58
_CORRELATION_ID = b"SHFT"
_TLS_ALERT = b"\x15\x03"
_SENT_AS_IS: dict[Any, str] = {"PLAIN": "password", "OAUTHBEARER": "token"}


class Target(NamedTuple):
    """A broker, with the security options of an aiokafka connection."""

    host: str
    port: int
    options: Mapping[str, Any]

    @classmethod
    def at(cls, address: str, options: Mapping[str, Any]) -> "Target":
        host, _, port = address.rpartition(":")
        return cls(host.strip("[]"), int(port), options)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class _Failure(NamedTuple):
    target: Target
    error: Exception


async def require_usable(targets: Sequence[Target], has_certificate: bool) -> None:
    """Raise ShiftwatchError unless one of `targets` answers, and so does a broker that it names."""
    advertised, failures = await _first_answer(targets)
    if failures:
        causes = await asyncio.gather(*(_cause(*failure, has_certificate) for failure in failures))
        # A broker that answered has more to tell than one that is down.
        target, cause = min(
            zip(targets, causes, strict=True), key=lambda pair: isinstance(pair[1], _Unreachable)
        )
        others = " No other address in kafka.brokers works either." if len(targets) > 1 else ""
        raise ShiftwatchError(f"Cannot use Kafka at {target}: {cause}{others}")
    if advertised and (failures := (await _first_answer(advertised))[1]):
        target, error = failures[0]
        cause = await _cause(target, error, has_certificate)
        raise ShiftwatchError(
            f"Kafka answers, but sends its clients on to {target}, and there "
            f"{cause.partition('. ')[0]}. Correct the broker's advertised.listeners, "
            "or connect to a listener that is meant for this network."
        )
    options = targets[0].options
    mechanism = options.get("sasl_mechanism")
    if options["security_protocol"] == "SASL_PLAINTEXT" and mechanism in _SENT_AS_IS:
        log.warning(
            "SASL %s without kafka.tls sends the %s unencrypted.", mechanism, _SENT_AS_IS[mechanism]
        )


async def _first_answer(targets: Sequence[Target]) -> tuple[list[Target], list[_Failure]]:
    """The brokers that the quickest target advertises, or else the failure of each target."""
    attempts = [asyncio.create_task(_attempt(target)) for target in targets]
    try:
        for attempt in asyncio.as_completed(attempts):
            if not isinstance(outcome := await attempt, _Failure):
                return outcome, []
    finally:
        for task in attempts:
            task.cancel()
        outcomes = await asyncio.gather(*attempts, return_exceptions=True)
    return [], [outcome for outcome in outcomes if isinstance(outcome, _Failure)]


async def _attempt(target: Target) -> list[Target] | _Failure:
    from aiokafka.protocol.metadata import MetadataRequest

    from shiftwatch_agents.kafka.login import Connection

    connection = Connection(target.host, target.port, **target.options)
    try:
        async with asyncio.timeout(_ATTEMPT_SECONDS):
            await connection.connect()
            metadata = await connection.send(MetadataRequest([]))
    except Exception as error:  # What is not Kafka can make the client's parser raise anything.
        return _Failure(target, error)
    finally:
        connection.close()
    return [Target(host, port, target.options) for _id, host, port, *_ in metadata.brokers]


class _Unreachable(str):
    """A cause found before anything answered."""


async def _cause(target: Target, error: Exception, has_certificate: bool) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return explain_untrusted(error, "kafka.tls")
    if getattr(error, "errno", None) == _SASL_AUTHENTICATION_FAILED:
        if "sasl_oauth_token_provider" in target.options:
            return (
                f"it refused the token ({error.args[0]}). Check that the token has not expired and"
                " is meant for this cluster; for AWS MSK, the region and the IAM policy."
            )
        return (
            f"it refused the user {target.options['sasl_plain_username']!r} with this password "
            f"({target.options['sasl_mechanism']}). Check kafka.sasl.username and the password."
        )
    try:
        plain_reply = await _ask(target, None, _API_VERSIONS)
    except (OSError, UnicodeError) as unreachable:
        return _Unreachable(_network_cause(target, unreachable))
    speaks_plainly = plain_reply[4:8] == _CORRELATION_ID
    tls = target.options.get("ssl_context")
    if tls and speaks_plainly:
        return "this port does not use TLS. Remove kafka.tls, or name the broker's TLS port."
    if not tls and plain_reply.startswith(_TLS_ALERT):
        return "this port expects TLS. Set kafka.tls to true, or give kafka.tls.ca_file."
    if speaks_plainly or (tls and await _speaks_kafka(target, tls)):
        return await _sasl_cause(target) or (
            f"it broke off or was too slow ({type(error).__name__}). "
            "It may be starting or overloaded; see its log, and try again."
        )
    if tls and plain_reply.startswith(_TLS_ALERT):
        return _tls_cause(has_certificate)
    return (
        "the port is open, but what listens there does not answer as Kafka does. Check the port "
        "in kafka.brokers and whether it needs kafka.tls; if both are right, the broker is stuck."
    )


def _network_cause(target: Target, error: Exception) -> str:
    if isinstance(error, socket.gaierror | UnicodeError):
        return f"the name {target.host} is not known. Check its spelling in kafka.brokers."
    if isinstance(error, TimeoutError):
        return "nothing answers. Check kafka.brokers, and any firewall or VPN on the way."
    if (number := getattr(error, "errno", None)) and not isinstance(error, ConnectionRefusedError):
        return f"it is unreachable ({os.strerror(number)}). Check kafka.brokers and the network."
    return (
        "nothing listens there (connection refused). Check kafka.brokers, "
        "or start a local Kafka with `shiftwatch kafka`."
    )


def _tls_cause(has_certificate: bool) -> str:
    if has_certificate:
        return (
            "it broke off TLS, as it does when it does not trust the client's certificate. "
            "Set kafka.tls.cert_file to a current one, from an authority that the broker trusts."
        )
    return (
        "it broke off TLS, as it does when it requires a client certificate. "
        "Set kafka.tls.cert_file and kafka.tls.key_file."
    )


async def _speaks_kafka(target: Target, tls: ssl.SSLContext) -> bool:
    try:
        return (await _ask(target, tls, _API_VERSIONS))[4:8] == _CORRELATION_ID
    except OSError:
        return False


async def _sasl_cause(target: Target) -> str | None:
    wanted = target.options.get("sasl_mechanism")
    try:
        enabled = await _enabled_mechanisms(target)
    except (OSError, ValueError):
        return None
    if wanted and not enabled:
        return "this port does not use SASL. Remove kafka.sasl, or name the broker's SASL port."
    if enabled and not wanted:
        return f"this port requires SASL ({', '.join(enabled)}). Add the section kafka.sasl."
    if enabled and wanted not in enabled:
        return (
            f"the mechanism {wanted} is not enabled. "
            f"Set kafka.sasl.mechanism to one that is: {', '.join(enabled)}."
        )
    return None


async def _enabled_mechanisms(target: Target) -> list[str]:
    from aiokafka.protocol.admin import SaslHandShakeResponse_v0

    no_mechanism = struct.pack(">h", 0)
    reply = await _ask(target, target.options.get("ssl_context"), _SASL_HANDSHAKE, no_mechanism)
    return sorted(SaslHandShakeResponse_v0.decode(reply[8:]).enabled_mechanisms)


async def _ask(target: Target, tls: ssl.SSLContext | None, api: int, body: bytes = b"") -> bytes:
    """Whatever comes back for one request of version 1. Raises only if it cannot connect."""
    request = struct.pack(">hh4sh", api, 1, _CORRELATION_ID, 0) + body
    async with asyncio.timeout(_QUESTION_SECONDS):
        reader, writer = await asyncio.open_connection(target.host, target.port, ssl=tls)
    try:
        writer.write(struct.pack(">i", len(request)) + request)
        return await asyncio.wait_for(reader.read(4096), _QUESTION_SECONDS)
    except OSError:
        return b""
    finally:
        writer.transport.abort()
