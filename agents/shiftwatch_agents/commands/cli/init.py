"""`shiftwatch init`: a config that suits a file's or a topic's records."""

import asyncio
import re
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec

from shiftwatch_agents.commands.cli.on_kafka import check_topic_flag
from shiftwatch_agents.commands.cli.printing import print_lines
from shiftwatch_agents.commands.cli.reading_options import is_given, reading_options, tell
from shiftwatch_agents.commands.init import reading
from shiftwatch_agents.commands.init.planning import plan
from shiftwatch_agents.commands.init.writing import write
from shiftwatch_agents.config.yaml_reader import read_flag
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import open_source
from shiftwatch_agents.inputs.formats import RegistryConfig
from shiftwatch_agents.inputs.topics.sampling import sample_topics
from shiftwatch_agents.kafka.connection import KafkaConfig

T = TypeVar("T")

_RECORDS = 50_000
_NOT_IN_A_CONFIG = ("missing", "separator", "encoding", "header", "sheet", "keep_order")


@click.command("init")
@click.argument("file", required=False)
@click.option("--topic", metavar="NAME", help="The topic to watch. Without FILE, it is sampled.")
@click.option(
    "--brokers",
    metavar="HOST:PORT",
    help="Where Kafka is, or a config's whole `kafka` section in braces."
    "  [default: localhost:9092]",
)
@click.option("--schema-registry", metavar="URL", help="Or that section of a config, in braces.")
@click.option("--time", metavar="FIELD", help="Each event's time.  [default: guessed]")
@reading_options
def command(
    file: str | None,
    topic: str | None,
    brokers: str | None,
    schema_registry: str | None,
    time: str | None,
    **flags: Any,
) -> None:
    """Print a commented config that suits a file, or a topic's latest records.

    It guesses the format, the time, the key, the monitors, the fields that may say where a fault
    is, and the bucket. FILE is read as by `replay`. It writes nothing to Kafka.

    \b
    shiftwatch init --topic payments --brokers kafka:9092 > shop.yml
    shiftwatch init access.log > web.yml
    """
    kafka, sections = _section("brokers", brokers or KafkaConfig().addresses[0], KafkaConfig)
    registry, sections = None, {"kafka": sections}
    if schema_registry:
        registry, sections["schema_registry"] = _section("url", schema_registry, RegistryConfig)
    settings = Settings(**flags)
    given = settings.unpacking
    own = [f"--{name.replace('_', '-')}" for name in _NOT_IN_A_CONFIG if is_given(flags[name])]
    if topic is not None:
        check_topic_flag(topic)
    if file is not None:
        with open_source(file) as source:
            sampled, name = reading.from_file(source, settings, given), source.name
        tell([f"Note: {note}" for subject, note in settings.notes.items() if subject != "format"])
        stem = Path(file).name.partition(".")[0]
        topic = topic or re.sub(r"[^A-Za-z0-9_]+", "-", stem).strip("-")[:100] or "events"
        shown = Path(name).name
    elif not topic:
        raise click.UsageError("Give a FILE, or name a topic with --topic.")
    elif own:
        raise click.UsageError(f"{own[0]} is for a file.")
    else:
        [sample] = asyncio.run(sample_topics(kafka, [topic], _RECORDS, reading.MOST_BYTES))
        sampled, name = reading.from_topic(sample, registry, given), topic
        shown = f"the topic {topic}"
    chosen = plan(sampled, name, settings, time)
    if own:
        chosen.warnings.append(f"A config cannot say {', '.join(own)}. Give that to `replay` too.")
    tell([f"Note: {warning}" for warning in chosen.warnings])
    origin = f"{counted(len(sampled.partitions), 'event')} of {shown}"
    print_lines(write(chosen, origin, topic, sections))


def _section(address: str, given: str, shape: type[T]) -> tuple[T, dict[str, Any]]:
    """From its `address` alone, or from all of it. Also gives the settings that were named."""
    text = (
        given if given.lstrip().startswith("{") else msgspec.json.encode({address: given}).decode()
    )
    flag = "--brokers" if shape is KafkaConfig else "--schema-registry"
    return read_flag(flag, text, shape), read_flag(flag, text, dict[str, Any])
