"""`shiftwatch compare`: every suitable method on a file, side by side."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import click
from rich.console import Console

from shiftwatch_agents.commands.cli.file_options import file_options, open_replay
from shiftwatch_agents.commands.cli.printing import print_json
from shiftwatch_agents.commands.compare.table import table
from shiftwatch_agents.commands.compare.trial import candidates, check_comparable, try_method
from shiftwatch_agents.engine.columns.events import Batch, Events
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.inputs.files.replay import Replay


@click.command("compare")
@file_options
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="NAME",
    help="Run only this method. Repeat it for several.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each result as a line of JSON.")
def command(methods: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Run every suitable method on FILE, side by side.

    For each method it shows the changes found, how well the estimate foretold each next event,
    the speed, and the size of one key's state.
    """
    with open_replay(**flags) as replay:
        for monitor in replay.monitors:
            check_comparable(monitor, methods)
        events_of = replay.run(partial(_read_events, replay))
    console = Console(stderr=True)
    for position, monitor in enumerate(replay.monitors):
        events, results = events_of[monitor.name], []
        for candidate in candidates(monitor, events, methods):
            with console.status(f"Running {candidate.method.name}"):
                results.append(try_method(candidate, events))
        if as_json:
            print_json(each._asdict() for each in results)
        else:
            click.echo(("\n" if position else "") + table(monitor.kind, results))


def _read_events(replay: Replay, batches: Iterator[Batch]) -> dict[str, list[Events]]:
    """All of them, so that only one method's state need be in memory at a time."""
    events_of: dict[str, list[Events]] = {monitor.name: [] for monitor in replay.monitors}
    for batch in batches:
        rejections = []
        for monitor in replay.monitors:
            found = extract(monitor, batch)
            rejections += found.rejections
            if len(found.events):
                # The copy lets go of the batch's other columns.
                events_of[monitor.name].append(Events.concatenate([found.events]))
        replay.skip(sorted(rejections))
    return events_of
