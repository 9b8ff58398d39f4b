"""`shiftwatch learn`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from shiftwatch import ShiftwatchError
from shiftwatch_agents.commands.cli.file_options import chosen_monitors, require_times
from shiftwatch_agents.commands.cli.on_kafka import run_on_kafka
from shiftwatch_agents.commands.cli.reading_options import (
    column_list,
    open_file,
    reading_options,
    tell,
    tell_skipped,
)
from shiftwatch_agents.commands.cli.replay_incidents import judge
from shiftwatch_agents.commands.learning import require_unstarted, send_learnt, summary
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.inputs.files.replay import Replay


@click.command("learn")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.argument("file")
@click.option(
    "--key", multiple=True, metavar="COLUMN", help="The column that stands for a record's key."
)
@click.option(
    "--time", multiple=True, metavar="COLUMN", help="The one that stands for its timestamp."
)
@click.option("--monitor", metavar="NAME", help="Only this monitor of the config.")
@click.option("--topic", metavar="TOPIC", help="Only the monitors of this topic.")
@reading_options
def command(
    path: Path,
    file: str,
    key: Sequence[str],
    time: Sequence[str],
    monitor: str | None,
    topic: str | None,
    **reading: Any,
) -> None:
    """Give an app its history from an export, before its first start.

    Its monitors with incidents then know nights and weekends from their first minute. Events that
    the topic has too count once. It publishes nothing, and either completes or changes nothing.
    FILE is read as by `replay`.
    """
    config = load_config(path)
    monitors = chosen_monitors(config.monitors, str(path), monitor)
    monitors = [each for each in monitors if each.incidents and topic in (None, each.config.topic)]
    if not monitors:
        which = " that is chosen" if monitor or topic else ""
        raise ShiftwatchError(f"No monitor of {path}{which} has `incidents`, so none can learn.")
    if len(topics := sorted({each.config.topic for each in monitors})) > 1:
        raise click.UsageError(
            f"The monitors read {' and '.join(topics)}. Name that of FILE with --topic."
        )
    run_on_kafka(require_unstarted(config, monitors))
    with open_file(file, [*fields_of(monitors), *key, *time], monitors, **reading) as table:
        replay = Replay(table, monitors, column_list(table, key), column_list(table, time))
        require_times(replay, time)
        if not key and any(each.key_fields is None for each in monitors):
            table.settings.note(
                "one series", "Without --key, a monitor that has no `key` learns no keys."
            )
        run, _ = judge(replay)  # not finished: the topic may have more of the last bucket
    tell_skipped(replay.skipped, replay.rows)
    lines = summary(run)
    tell([*lines, *run_on_kafka(send_learnt(config, run))])
