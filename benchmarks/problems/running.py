"""Runs the commands on tables, as a user would on files."""

import json
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from click.testing import CliRunner

from shiftwatch_agents.commands.cli import main

Json = dict[str, Any]


def printed(
    command: str, rows: pd.DataFrame, config: Json, *flags: str, deploys: pd.DataFrame | None = None
) -> list[Json]:
    with tempfile.TemporaryDirectory() as name:
        data, settings, log = (str(Path(name) / each) for each in ("a.parquet", "b.yml", "c.csv"))
        rows.to_parquet(data, compression=None)
        Path(settings).write_text(json.dumps(config))
        if deploys is not None and len(deploys):
            deploys.to_csv(log, index=False)
            flags += ("--deploys", log)
        arguments = [command, data, "--config", settings, "--json", *flags]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(result.stderr)
    return [json.loads(line) for line in result.stdout.splitlines()]


def pages(records: list[Json], is_critical: bool = True) -> list[Json]:
    """Each problem's first record, or its first critical one."""
    firsts: dict[str, Json] = {}
    for record in records:
        if record["severity"] == "critical" or not is_critical:
            firsts.setdefault(record["id"], record)
    return list(firsts.values())


def blamed(record: Json) -> set[str]:
    """The names of its likeliest cause."""
    return {*record["causes"][0]["scope"].values()}
