"""The config's `kafka` section, and what a client makes of it."""

import logging
import re
from typing import Annotated, Any, Literal

import msgspec

from shiftwatch import ShiftwatchError
from shiftwatch_agents.engine.columns.times import SECOND, read_span
from shiftwatch_agents.kafka.diagnosis import Target, require_usable
from shiftwatch_agents.kafka.sasl import SaslConfig
from shiftwatch_agents.kafka.security import TlsConfig

_ADDRESS = re.compile(r"(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>[0-9]{1,5}))?")
_DEFAULT_PORT = 9092


class KafkaConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where Kafka is and how to get in. `tls: true` trusts the system's authorities."""

    brokers: str | tuple[str, ...] = f"localhost:{_DEFAULT_PORT}"
    tls: TlsConfig | bool = False
    sasl: SaslConfig | None = None
    replication_factor: Annotated[int, msgspec.Meta(ge=1, le=32767)] | None = None
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "snappy"
    # At least a whole batch, with room to spare.
    max_request_bytes: Annotated[int, msgspec.Meta(ge=1_000_000)] | None = None
    max_idle: str = "180s"  # Azure and many load balancers drop a connection after 240

    def __post_init__(self) -> None:
        if not self.addresses:
            raise ValueError("`brokers` is empty. Give at least one address, as host:port")
        if self.idle_span < SECOND:
            raise ValueError("`max_idle` must be at least 1s")

    @property
    def idle_span(self) -> int:
        """In microseconds."""
        try:
            return read_span("max_idle", self.max_idle)
        except ShiftwatchError as error:
            raise ValueError(str(error)) from None

    def idle_options(self) -> dict[str, Any]:
        """More keyword arguments for any aiokafka client."""
        return {"connections_max_idle_ms": self.idle_span // 1000}

    @property
    def addresses(self) -> list[str]:
        """Each broker as `host:port`."""
        listed = self.brokers if isinstance(self.brokers, str) else ",".join(self.brokers)
        if "@" in listed:
            raise ValueError("`brokers` takes no user or password. Give those under `sasl`")
        return [_address(entry.strip()) for entry in listed.split(",") if entry.strip()]

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client. They hold the password: never log them."""
        transport = "SSL" if self.tls else "PLAINTEXT"
        options: dict[str, Any] = {
            "bootstrap_servers": self.addresses,
            "security_protocol": f"SASL_{transport}" if self.sasl else transport,
        }
        if self.tls:
            tls = self.tls if isinstance(self.tls, TlsConfig) else TlsConfig()
            options["ssl_context"] = tls.context("kafka.tls")
        if sasl := self.sasl:
            logging.getLogger("aiokafka.conn").addFilter(_is_not_about_login)
            options |= sasl.client_options()
        return options


async def probe(config: KafkaConfig) -> None:
    """Raise ShiftwatchError, with the cause and the remedy, unless some broker lets us in."""
    from shiftwatch_agents.kafka.tokens import NoToken

    options = config.client_options()
    if tokens := options.get("sasl_oauth_token_provider"):
        try:
            await tokens.token()
        except NoToken as error:
            raise ShiftwatchError(error.args[0]) from None
    targets = [Target.at(address, options) for address in options.pop("bootstrap_servers")]
    has_certificate = isinstance(config.tls, TlsConfig) and bool(config.tls.cert_file)
    await require_usable(targets, has_certificate)


def _is_not_about_login(record: logging.LogRecord) -> bool:
    """aiokafka's debug log shows every request, the password's included.

    It also warns of a password sent without TLS on every connection; `probe` does so once.
    """
    names = (type(argument).__name__ for argument in record.args or ())
    return not any(name.startswith("SaslAuthenticate") for name in names) and (
        "password in the clear" not in str(record.msg)
    )


def _address(entry: str) -> str:
    if "://" in entry:
        raise ValueError(
            f"The broker address {entry!r} has a scheme. Write host:port alone, "
            "and choose the protocol with `tls` and `sasl`"
        )
    found = _ADDRESS.fullmatch(entry)
    port = int(found["port"] or _DEFAULT_PORT) if found else 0
    if not found or found["host"].isdigit() or not 0 < port < 65536:
        raise ValueError(
            f"{entry!r} is not a broker's address. Write host:port, such as localhost:9092, "
            "with commas between several"
        )
    return f"{found['host']}:{port}"
