"""`shiftwatch send`: a file's rows to a topic."""

from collections.abc import Sequence
from typing import Any

import click
from msgspec.structs import replace

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.on_kafka import check_topic_flag
from shiftwatch_agents.commands.cli.reading_options import (
    column_list,
    open_file,
    reading_options,
    tell,
    tell_skipped,
)
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.inputs.files.produce import largest_record, produce
from shiftwatch_agents.inputs.files.progress import showing_progress
from shiftwatch_agents.inputs.files.sending import Sending
from shiftwatch_agents.kafka.connection import KafkaConfig


@click.command("send")
@click.argument("file")
@click.option("--topic", required=True, metavar="NAME", help="It is created if it is missing.")
@click.option("--key", multiple=True, metavar="COLUMN", help="Each record's key. May be repeated.")
@click.option(
    "--time",
    multiple=True,
    metavar="COLUMN",
    help="Each record's timestamp, and the order of sending. Twice for a date and a time of day.",
)
@click.option("--brokers", metavar="HOST:PORT", help="Where Kafka is.  [default: localhost:9092]")
@click.option("--config", metavar="FILE", help="Connect as this config's `kafka` section says.")
@click.option(
    "--partitions",
    type=click.IntRange(1, 10_000),
    default=4,
    show_default=True,
    metavar="COUNT",
    help="For a topic that has to be created.",
)
@reading_options
def command(
    file: str,
    topic: str,
    key: Sequence[str],
    time: Sequence[str],
    brokers: str | None,
    config: str | None,
    partitions: int,
    **reading: Any,
) -> None:
    """Produce a file's rows to a topic, each as a JSON object.

    FILE is CSV, TSV, JSON, JSON Lines, Parquet or xlsx, gzipped or not; - is standard input,
    which is read to its end first.

    \b
    shiftwatch send payments.csv --topic payments --key shop --time created_at
    """
    check_topic_flag(topic)
    kafka = _kafka(brokers, config)
    with open_file(file, [*key, *time], **reading) as table:
        sending = Sending(
            table, column_list(table, key), column_list(table, time), largest_record(kafka)
        )

        def status() -> tuple[float, str]:
            words = f"sending {counted(sending.rows, 'row')}" if sending.rows else "checking"
            return table.source.share_read, words

        with showing_progress(status):
            sent = produce(kafka, topic, sending.chunks(), partitions=partitions)
    tell_skipped(sending.skipped, sending.rows)
    tell([f"Sent {counted(sent, 'record')} to {topic}."])


def _kafka(brokers: str | None, config: str | None) -> KafkaConfig:
    kafka = load_config(config, on_kafka=False).kafka if config else KafkaConfig()
    try:
        return kafka if brokers is None else replace(kafka, brokers=brokers)
    except ValueError as error:
        raise InvalidInput(f"--brokers: {error}.") from None
