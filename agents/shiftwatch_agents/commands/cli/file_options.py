"""The flags that say what to track in a file, shared by `replay` and `compare`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from msgspec.structs import replace

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.commands.cli.flag_monitor import FlagMonitor, incidents_from_flags
from shiftwatch_agents.commands.cli.reading_options import (
    column_list,
    open_file,
    reading_options,
    tell_skipped,
    with_options,
)
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.kinds import KINDS
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.engine.problems.settings import split_readers
from shiftwatch_agents.inputs.files.replay import Replay
from shiftwatch_agents.inputs.files.table import NoSuchColumn
from shiftwatch_agents.inputs.replayed import Replayed

monitor_options = with_options(
    click.option("--value", metavar="COLUMN", help="The column to track, by name or number."),
    click.option(
        "--kind",
        type=click.Choice(list(KINDS), case_sensitive=False),
        help="Yes or no, a category, a number, or how much there is in each bucket."
        "  [default: told from the values]",
    ),
    click.option(
        "--match",
        multiple=True,
        metavar="WHAT",
        help="What counts as yes for a rate: a value (may be repeated), a bound such as '>=500',"
        " or a condition as in a config, such as '{exists: false}'.",
    ),
    click.option(
        "--out-of", metavar="COLUMN", help="For a rate whose value is a count: what it is out of."
    ),
    click.option(
        "--key",
        multiple=True,
        metavar="COLUMN",
        help="Track each of its values apart. May be repeated.  [default: all rows are one series]",
    ),
    click.option(
        "--time",
        multiple=True,
        metavar="COLUMN",
        help="Take the rows in the order of this time. Twice for a date and a time of day.",
    ),
    click.option(
        "--config",
        metavar="FILE",
        help="Take the monitors from a config. --key and --time then stand for a record's own.",
    ),
    click.option("--monitor", metavar="NAME", help="Only this monitor of the config."),
    reading_options,
)
file_options = with_options(click.argument("file"), monitor_options)
incident_options = with_options(
    click.option(
        "--by",
        multiple=True,
        metavar="COLUMN",
        help="A column that may say where an incident is. May be repeated.",
    ),
    click.option("--bucket", metavar="SPAN", help="The step of time, such as 1h.  [default: 1m]"),
)


@contextmanager
def open_replay(
    file: str,
    value: str | None,
    kind: str | None,
    match: Sequence[str],
    key: Sequence[str],
    time: Sequence[str],
    config: str | None,
    monitor: str | None,
    out_of: str | None,
    incidents: bool = False,
    by: Sequence[str] = (),
    bucket: str | None = None,
    direction: str | None = None,
    method: str | None = None,
    option: Sequence[str] = (),
    **reading: Any,
) -> Iterator[Replay]:
    """Takes the values of `file_options`. Tells of skipped rows on the way out."""
    described = {"value": value, "kind": kind, "match": match, "method": method, "option": option}
    described |= {"out-of": out_of, "by": by, "bucket": bucket}
    if config and (flag := next((name for name, given in described.items() if given), None)):
        raise click.UsageError(f"With --config, the monitors say what --{flag} would. Drop one.")
    if monitor and not config:
        raise click.UsageError("--monitor chooses among the monitors of a config. Give --config.")
    monitors, calls = _configured(config, monitor) if config else ([], None)
    if incidents:
        monitors = with_incidents(monitors, direction, Path(config or "").parent)
    wanted = [name for name in (*fields_of(monitors), value, out_of, *key, *time, *by) if name]
    with open_file(file, wanted, monitors, **reading) as table:
        key, time = column_list(table, key), column_list(table, time)
        if not monitors:
            section = incidents_from_flags(table, by, bucket, direction) if incidents else None
            flagged = FlagMonitor(value, kind, match, out_of, key, time, method, option, section)
            monitors = [flagged.monitor(table)]
        try:
            replay = Replay(table, monitors, key, time)
        except NoSuchColumn as error:
            advice = " To run one monitor alone, give --monitor." if monitors[1:] else ""
            raise NoSuchColumn(f"{error}{advice}") from None
        try:
            replay = Replay(table, [*monitors, calls], key, time) if calls and incidents else replay
        except InvalidInput as error:  # they may be in another topic's records
            table.settings.note("calls", f"No calls are learnt. {error}")
        if config and not key and any(each.key_fields is None for each in monitors):
            table.settings.note(
                "one series", "Without --key, a monitor that has no `key` takes all rows as one."
            )
        yield replay
    tell_skipped(replay.skipped, replay.rows)


def require_times(replay: Replayed, time: Sequence[str]) -> None:
    """Incidents go by the clock."""
    if not time and not all(each.config.time for each in split_readers(replay.monitors)[0]):
        raise InvalidInput("Incidents need each row's time. Name that column with --time.")


def with_incidents(monitors: list[Monitor], direction: Any, folder: Path) -> list[Monitor]:
    """Those that a worker would judge. If there is none, all are tried at the defaults."""
    chosen = []
    for monitor in [each for each in monitors if each.incidents] or monitors:
        given = monitor.config.incidents
        section = given if isinstance(given, IncidentsConfig) else IncidentsConfig()
        section = replace(section, direction=direction or section.direction)
        config = replace(monitor.config, incidents=section)
        is_same = monitor.incidents and monitor.incidents.direction == section.direction
        chosen.append(monitor if is_same else Monitor(monitor.name, config, folder))
    return chosen


def _configured(path: str, chosen: str | None) -> tuple[list[Monitor], Monitor | None]:
    """Also the reader of calls."""
    from shiftwatch_agents.config import load_config  # slow to import: it brings Kafka's client

    app = load_config(path, on_kafka=False)
    calls = app.problems.call_reader if app.problems else None
    return chosen_monitors(app.monitors, path, chosen), calls


def chosen_monitors(configured: list[Monitor], path: str, chosen: str | None) -> list[Monitor]:
    """Those that --monitor leaves."""
    monitors = {monitor.name: monitor for monitor in configured}
    if chosen is None:
        return list(monitors.values())
    if chosen not in monitors:
        raise InvalidInput(
            f"{path} has no monitor {chosen!r}.{suggestion(chosen, monitors)}"
            f" Its monitors: {', '.join(monitors)}."
        )
    return [monitors[chosen]]
