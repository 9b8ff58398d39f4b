"""The settings of a one-node Kafka that starts quickly and idles cheaply."""

from collections.abc import Mapping
from pathlib import Path

from shiftwatch_agents.kafka.local.ports import HOST, free_port

_DEFAULTS = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SSL:SSL,"
    "SASL_PLAINTEXT:SASL_PLAINTEXT,SASL_SSL:SASL_SSL",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "num.network.threads": 2,
    "num.io.threads": 4,
    "background.threads": 2,
    "group.coordinator.threads": 1,
    "log.cleaner.dedupe.buffer.size": 32 * 2**20,
    # A start waits for several heartbeats, and a start after a kill for the old session's end.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}


def server_properties(port: int, data: Path, overrides: Mapping[str, object]) -> str:
    """The text of `server.properties`.

    The controller's listener joins those in `overrides`, unless they name a controller themselves.
    """
    controller = f"{HOST}:{free_port()}"
    settings = {
        **_DEFAULTS,
        "listeners": f"PLAINTEXT://{HOST}:{port}",
        "controller.quorum.voters": f"1@{controller}",
        "log.dirs": data,
        **overrides,
    }
    additions = {"listener.security.protocol.map": "CONTROLLER:PLAINTEXT"}
    if "controller.quorum.voters" not in overrides:
        additions["listeners"] = f"CONTROLLER://{controller}"
    for name, addition in additions.items():
        settings[name] = f"{settings[name]},{addition}"
    return "".join(f"{name}={_escaped(value)}\n" for name, value in settings.items())


def _escaped(value: object) -> str:
    """Java reads a properties file as Latin-1, with escapes for UTF-16 units."""
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return "".join(
        character if " " <= character <= "~" and character != "\\" else _utf16_escape(character)
        for character in text
    )


def _utf16_escape(character: str) -> str:
    return "\\u" + character.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")
