"""Ports on loopback."""

import errno
import os
import random
import socket

from shiftwatch import ShiftwatchError

HOST = "127.0.0.1"

# Below the range that systems lend to outgoing connections, one of which could otherwise take
# the port while a server starts or restarts.
_QUIET_PORTS = range(15_000, 32_000)


def free_port() -> int:
    """A port on loopback that nothing listens on."""
    for port in random.SystemRandom().sample(_QUIET_PORTS, 200):
        try:
            _try_to_bind(port)
        except OSError:
            continue
        return port
    raise ShiftwatchError(f"No port on {HOST} can be opened. Check that loopback is up.")


def require_free(port: int) -> None:
    """Raise ShiftwatchError unless the local Kafka could listen on `port`."""
    try:
        _try_to_bind(port)
    except OSError as error:
        busy = error.errno == errno.EADDRINUSE
        cause = "another program, perhaps another Kafka, uses it" if busy else error.strerror
        remedy = "Stop that program, or choose" if busy else "Choose"
        raise ShiftwatchError(
            f"The local Kafka cannot listen on port {port}: {cause}. "
            f"{remedy} another port with --port."
        ) from None


def _try_to_bind(port: int) -> None:
    with socket.socket() as trial:
        if os.name == "posix":  # As Kafka does, so that closed connections do not count.
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        trial.bind((HOST, port))
