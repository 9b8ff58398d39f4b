"""`shiftwatch check`: a config, tried on its topics' latest records."""

import asyncio
from pathlib import Path

import click
from aiokafka.errors import KafkaError

from shiftwatch import ShiftwatchError
from shiftwatch_agents.commands.check.cluster import review_cluster
from shiftwatch_agents.commands.check.edits import review_edits
from shiftwatch_agents.commands.check.trial import Trial
from shiftwatch_agents.commands.check.wording import listed
from shiftwatch_agents.config import Config, load_config
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.printable import printable
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.inspection import field_names
from shiftwatch_agents.inputs.topics.sampling import Sample, sample_topics

_MOST_FIELDS = 30


@click.command("check")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--records",
    type=click.IntRange(1, 10_000_000),
    default=50_000,
    show_default=True,
    metavar="N",
    help="How many of each topic's latest records to try.",
)
def command(path: Path, records: int) -> None:
    """Try a config on its topics' latest records.

    For each monitor it shows the fields found, the share of records matched and rejected, the
    number of keys, and the memory and false alarms to expect; with incidents, also the scopes and
    a bucket that suits. It says what the app would drop of what it has learnt. It writes nothing
    to Kafka, and fails if a monitor could use none of the records.
    """
    config = load_config(path)
    topics = list(dict.fromkeys(monitor.config.topic for monitor in config.monitors))
    samples = asyncio.run(sample_topics(config.kafka, topics, records))
    trials = [trial for sample in samples for trial in _try_topic(config, sample)]
    _say_edits(config)
    if findings := asyncio.run(review_cluster(config)):
        _say("Cluster", bold=True)
    for finding in findings:
        _say(f"  ! {finding.text}", colour="red" if finding.is_fatal else "yellow")
    if any(finding.is_fatal for finding in findings):
        raise ShiftwatchError("A worker cannot run on this cluster as it is. See above.")
    if failed := [repr(trial.monitor.name) for trial in trials if trial.fails]:
        raise ShiftwatchError(f"No record is of use to {', '.join(failed)}. Correct {path}.")


def _say_edits(config: Config) -> None:
    try:
        edits = asyncio.run(review_edits(config))
    except (ShiftwatchError, KafkaError) as error:  # it may run as a user who reads only sources
        edits = [f"Its stored state could not be read: {error}"]
    if edits:
        _say("Since the app last ran", bold=True)
        for text in edits:
            _say(f"  ! {text}", colour="yellow")
        click.echo()


def _try_topic(config: Config, sample: Sample) -> list[Trial]:
    _say(_heading(sample), bold=True)
    if not len(sample.values):
        click.echo("  The config is valid, but there is nothing to try it on yet.\n")
        return []
    monitors = [monitor for monitor in config.monitors if monitor.config.topic == sample.topic]
    decoder = RecordDecoder(config.schema_registry)
    values, headers = sample.values, sample.raw_headers
    batch = decoder.read(monitors, sample.keys, values, sample.timestamps, headers)
    names = {m: field_names(decoder, sample.topic, m.unpacking, values, headers) for m in monitors}
    if of_all := list(dict.fromkeys(name for own in names.values() for name in own)):
        _say(f"  {'fields':14}{listed(of_all, _MOST_FIELDS)}")
    click.echo()
    trials = [Trial(monitor, sample, batch, names[monitor]) for monitor in monitors]
    for trial in trials:
        _say(f"Monitor {trial.monitor.name} ({trial.monitor.kind.name})", bold=True)
        for label, text in trial.facts:
            _say(f"  {label:14}{text}")
        for text in trial.advice:
            _say(f"  ! {text}", colour="red" if trial.fails else "yellow")
        click.echo()
    return trials


def _heading(sample: Sample) -> str:
    records = counted(len(sample.values), "record")
    skipped = f", and {counted(sample.tombstones, 'tombstone')}" if sample.tombstones else ""
    return (
        f"Topic {sample.topic}: {'' if sample.is_whole_topic else 'the latest '}{records}"
        f" in {counted(sample.partition_count, 'partition')}{skipped}"
    )


def _say(text: str, colour: str | None = None, bold: bool = False) -> None:
    click.secho(printable(text), fg=colour, bold=bold)
