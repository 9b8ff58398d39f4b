"""The source of `replay --since`: a config's topics."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import click

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.file_options import chosen_monitors, with_incidents
from shiftwatch_agents.commands.cli.reading_options import is_given, tell, tell_skipped
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, read_span
from shiftwatch_agents.engine.columns.written_times import TimeStyle, read_written_times
from shiftwatch_agents.inputs.topics.backtest import Backtest, open_backtest


@contextmanager
def open_topics_replay(
    since: str, incidents: bool, config: str | None, monitor: str | None, **others: Any
) -> Iterator[Backtest]:
    """Takes the values of `replay`'s flags. Tells of skipped records on the way out."""
    if not config:
        raise click.UsageError("--since reads the topics of a config. Give --config.")
    for name, given in others.items():
        if is_given(given):
            flag = name.replace("_", "-")
            raise click.UsageError(f"--{flag} is for a file. With --since, the config says it all.")
    start, app = _read_start(since), load_config(config)
    monitors = chosen_monitors(app.monitors, config, monitor)
    if incidents:
        monitors = with_incidents(monitors, None, Path(config).parent)
        monitors += app.problems.readers if app.problems else []
    with open_backtest(app.kafka, app.schema_registry, monitors, start) as backtest:
        yield backtest
    tell([f"Note: {note}" for note in backtest.notes])
    tell_skipped(backtest.skipped, backtest.rows)


def _read_start(since: str) -> int:
    with suppress(InvalidInput):
        return round(time.time() * SECOND) - read_span("since", since.strip())
    start = int(read_written_times(StringColumn.of([since]), TimeStyle())[0])
    if start == NO_TIME or since.strip().isdecimal():
        raise click.BadParameter(
            f"{since!r} is neither a span such as 7d nor a time such as 2026-03-01T12:00Z.",
            param_hint="--since",
        )
    return start
