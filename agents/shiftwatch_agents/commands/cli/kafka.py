"""`shiftwatch kafka`: the local Kafka in the foreground."""

import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.local import LocalKafka


@click.command("kafka")
@click.option(
    "--port",
    type=click.IntRange(1, 65535),
    default=9092,
    show_default=True,
    metavar="PORT",
    help="The port to listen on.",
)
@click.option(
    "--data",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Keep the topics in this folder between runs. Without it they are deleted on exit.",
)
def command(port: int, data: Path | None) -> None:
    """Run a local Kafka until Ctrl-C.

    This is Apache Kafka with one broker, on loopback. It needs neither Java nor Docker, and is
    downloaded on first use. Its address goes to standard output once it is ready.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), LocalKafka(port, data) as kafka:
        click.echo(kafka.brokers)
        click.echo("Kafka is ready. Stop it with Ctrl-C.", err=True)
        while kafka.running:
            time.sleep(0.2)
        raise ShiftwatchError(
            f"The local Kafka ended by itself ({kafka.last_error()}). Start it again."
        )
