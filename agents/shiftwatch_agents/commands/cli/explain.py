"""`shiftwatch explain`: where one moment in a file differs from what came before."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import Any

import click
import msgspec

from shiftwatch_agents.commands.cli.file_options import (
    file_options,
    incident_options,
    open_replay,
    require_times,
)
from shiftwatch_agents.commands.cli.printing import aligned, print_json, print_lines
from shiftwatch_agents.commands.cli.reading_options import tell
from shiftwatch_agents.commands.cli.replay_problems import Joining
from shiftwatch_agents.commands.incident_words import departure, where
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, read_times
from shiftwatch_agents.engine.extract import extract
from shiftwatch_agents.engine.incidents.sums.summer import Summer
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.problems.explain import explain_by_calls
from shiftwatch_agents.engine.problems.facts import CallGraph, Fact
from shiftwatch_agents.engine.problems.replaying import FactReplay, graph_at
from shiftwatch_agents.engine.problems.settings import split_readers
from shiftwatch_agents.inputs.files.replay import Replay


@click.command("explain")
@click.option(
    "--at",
    required=True,
    metavar="TIME",
    help="The moment, such as '2026-03-01 14:05', or seconds since 1970.",
)
@click.option(
    "--direction",
    type=click.Choice(["up", "down", "both"], case_sensitive=False),
    help="Look only for rises, or only for falls.  [default: both]",
)
@incident_options
@file_options
@click.option("--json", "as_json", is_flag=True, help="Print each candidate as a line of JSON.")
def command(at: str, as_json: bool, **flags: Any) -> None:
    """Say where the bucket that holds TIME differs from what came before it.

    It lists the scopes that could explain the difference, the best first. A few buckets before
    TIME are enough. FILE is read as by `replay`. With a config that has calls, the service that
    would explain the others comes first.

    \b
    shiftwatch explain payments.csv --at '2026-03-01 14:05' --time at --value failed --by bank,app
    """
    moment = _read_moment(at, flags["timezone"])
    with open_replay(incidents=True, **flags) as replay:
        require_times(replay, flags["time"])
        monitors, readers = split_readers(replay.monitors)
        sums, facts = replay.run(partial(_sum_up, replay, monitors, readers))
    settings = Joining.of(flags["config"]).settings
    graph = graph_at(settings, facts, moment) if settings else CallGraph({})
    found = [
        (monitor, each)
        for monitor in monitors
        for each in explain_by_calls(monitor, sums[monitor.name], moment, graph)
    ]
    if as_json:
        print_json({"monitor": m.name, **msgspec.structs.asdict(each)} for m, each in found)
    else:
        columns = {
            "monitor": [m.name for m, _ in found],
            "where": [where([each.scope]) for _, each in found],
            "difference": [departure(m.kind.name, c.expected, c.observed) for m, c in found],
        }
        print_lines(aligned(columns))
    if rivals := [where([each.scope]) for _, each in found if each.is_rival]:
        tell([f"The first is not certain: {each} explains about as much." for each in rivals])
    if not found:
        tell(["Nothing differs in that direction from what came before."])
    elif not any(m.by or m.key_fields or flags["key"] for m in monitors):
        tell(["To learn where it is, name the columns to look at with --by."])


def _read_moment(text: str, zone: tzinfo | None) -> int:
    """A time that names no zone is in that of the file's times."""
    if not text.strip().isdigit():
        with suppress(ValueError):
            moment = datetime.fromisoformat(text.strip())
            return round(moment.replace(tzinfo=moment.tzinfo or zone or UTC).timestamp() * SECOND)
    if (time := int(read_times(StringColumn.of([text]))[0])) == NO_TIME:
        raise click.BadParameter(
            f"{text!r} is no time. Write it as 2026-03-01 14:05, or as seconds since 1970.",
            param_hint="--at",
        )
    return time


def _sum_up(
    replay: Replay, monitors: list[Monitor], readers: list[Monitor], batches: Iterator[Batch]
) -> tuple[dict[str, list[bytes]], list[Fact]]:
    sums: dict[str, list[bytes]] = {monitor.name: [] for monitor in monitors}
    summers, calls = {monitor: Summer(monitor) for monitor in monitors}, FactReplay(readers)
    for batch in batches:
        rejections = calls.process(batch)
        for monitor, summer in summers.items():
            summer.add(found := extract(monitor, batch))
            sums[monitor.name] += summer.take()
            rejections += found.rejections
        replay.skip(sorted(rejections))
    return sums, calls.facts
