"""The work of `find_incidents`. The table goes through a Parquet file, to be read as any other."""

import json
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import msgspec
import pyarrow as pa
import pyarrow.parquet

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.flag_monitor import guess_kind
from shiftwatch_agents.commands.cli.reading_options import describe_skipped
from shiftwatch_agents.commands.cli.replay_incidents import cautions, judge
from shiftwatch_agents.config.yaml_reader import read_yaml
from shiftwatch_agents.engine.incidents.settings import IncidentsConfig
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.inputs.files.parquet import ParquetTable
from shiftwatch_agents.inputs.files.replay import Replay
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import Table


def incidents_in(given: Any, settings: Mapping[str, Any]) -> list[dict[str, Any]]:
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="shiftwatch-"))) / "rows"
        _write(given, path)
        table = ParquetTable(Source("the table", path, stack), Settings())
        replay = Replay(table, [_monitor(table, dict(settings))], (), ())
        run = judge(replay)[0]
        records = run.finish()
    lines = describe_skipped(replay.skipped, replay.rows)
    if lines := lines + [line for name in run.incidents for line in cautions(run, name)]:
        warnings.warn("\n".join(lines), stacklevel=3)
    return list(msgspec.json.decode(msgspec.json.encode(records)))


def _write(given: Any, path: Path) -> None:
    try:
        if hasattr(given, "infer_objects"):  # pandas
            given = given.astype(dict.fromkeys(_mixed_columns(given), "string"))
        table = pa.table(given)
        pyarrow.parquet.write_table(table, path, compression="none")
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InvalidInput(
            f"Cannot read this {type(given).__name__} ({error}). Give a pandas or Polars DataFrame,"
            " or an Arrow table."
        ) from None
    if not len(table):
        raise InvalidInput("The table has no rows.")


def _mixed_columns(frame: Any) -> Iterator[Any]:
    """Those that hold values of several types, such as numbers and "n/a". Arrow's cannot."""
    for name, column in frame.items():
        if column.dtype == object and len(set(map(type, column.dropna()))) > 1:
            yield name


def _monitor(table: Table, settings: dict[str, Any]) -> Monitor:
    if not settings.get("time"):
        raise InvalidInput(
            f"Incidents need each row's time. Name it with `time`. {table.describe_columns()}"
        )
    direct = set(IncidentsConfig.__struct_fields__) - set(MonitorConfig.__struct_fields__)
    section = {name: settings.pop(name) for name in direct & settings.keys()}
    if str(zone := settings.get("timezone") or "")[:1].isalpha():  # as --timezone does
        section["timezone"] = zone
    if not isinstance(written := settings.get("incidents") or True, bool | Mapping):
        raise InvalidInput("`incidents` takes a dict of settings, such as {'by': ['country']}.")
    settings["incidents"] = section | (dict(written) if isinstance(written, Mapping) else {})
    if "kind" not in settings and (value := settings.get("value")):
        is_rate = "match" in settings or "out_of" in settings
        settings["kind"] = guess_kind(table, str(value), is_rate).name
    known = {name: each for name, each in settings.items() if each is not None}
    try:
        config = read_yaml(json.dumps(known, default=_plain, ensure_ascii=False), MonitorConfig)
    except InvalidInput as error:
        raise InvalidInput(re.sub(r"^line \d+(: |, )", "", str(error))) from None
    return Monitor(config.value or "rows", config)


def _plain(value: Any) -> Any:
    """numpy's numbers and arrays, sets, dates and zones."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return sorted(value) if isinstance(value, set | frozenset) else str(value)
