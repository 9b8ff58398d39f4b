"""`shiftwatch forget`."""

import os
from pathlib import Path

import click

from shiftwatch import ShiftwatchError
from shiftwatch_agents.commands.cli.on_kafka import run_on_kafka
from shiftwatch_agents.config import load_config
from shiftwatch_agents.web.history import key_spellings
from shiftwatch_agents.worker.forget import forget


@click.command("forget")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.argument("monitor")
@click.argument("keys", metavar="[KEY]...", nargs=-1)
@click.option(
    "--topic",
    "topics",
    multiple=True,
    metavar="TOPIC",
    help="The topic that a removed monitor read, if no monitor in CONFIG still does.",
)
def command(path: Path, monitor: str, keys: tuple[str, ...], topics: tuple[str, ...]) -> None:
    """Delete the state and the estimates of some of a monitor's keys.

    Without a KEY, it deletes those of all keys; remove MONITOR from CONFIG first. Workers may keep
    running. A key that gets more events starts afresh. Published changes stay in their topic.
    """
    config = load_config(path)
    if not keys and monitor in (each.name for each in config.monitors):
        raise ShiftwatchError(
            f"The monitor {monitor!r} is still in {path}. Name the keys to forget. To forget all,"
            " remove it from the config and restart the workers first."
        )
    spellings = [raw for key in keys for raw in _spellings(key)]
    rows, estimates = run_on_kafka(forget(config, monitor, spellings, topics))
    if not rows and not estimates:
        raise ShiftwatchError(
            f"Nothing is stored for {'those keys of ' if keys else ''}the monitor {monitor!r}."
            " Check the spelling. A new key is stored at the next checkpoint."
        )
    click.echo(f"Keys whose state was deleted: {rows:,}. Estimates deleted: {estimates:,}.")
    if estimates > rows and not keys and not topics:
        click.echo("If the monitor read a topic that is no longer in the config, add --topic.")


def _spellings(key: str) -> list[bytes]:
    try:
        return key_spellings(key)
    except UnicodeEncodeError:  # a binary key, given as it is
        return [os.fsencode(key)]
