"""`shiftwatch replay`: the engine on a file."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import msgspec

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.change_table import change_table
from shiftwatch_agents.commands.cli.file_options import file_options, open_replay
from shiftwatch_agents.commands.cli.reading_options import tell
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.pipeline import Pipeline
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.inputs.files.replay import Replay
from shiftwatch_agents.inputs.files.skipped import counted

# What JSON may leave as it is, but a terminal would act on.
_UNSAFE = re.compile("[\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


@click.command("replay")
@file_options
@click.option("--method", metavar="NAME", help="The method of tracking.  [default: auto]")
@click.option(
    "--option",
    multiple=True,
    metavar="NAME=VALUE",
    help="An option of the method, such as min_change=0.02. May be repeated.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the changes as on the topic.")
@click.option(
    "--report",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    metavar="FILE.html",
    help="Also draw the changes, in a page that needs no network.",
)
def command(as_json: bool, report: Path | None, **flags: Any) -> None:
    """Find the changes in a file, without Kafka.

    FILE is CSV, TSV, JSON, JSON Lines, Parquet or xlsx, gzipped or not; - is standard input. How
    it is written is told from the file. Where that is unclear, a message names the flag to give.

    \b
    shiftwatch replay latency.csv --value ms --key host --time at
    shiftwatch replay payments.jsonl --value status --match declined --key shop
    shiftwatch replay payments.parquet --config shop.yaml --json
    """
    if report:
        _check_report_path(report, [flags["file"], flags["config"]])
    with open_replay(**flags) as replay:
        pipeline, outputs, drawing = replay.run(lambda batches: _track(replay, batches, report))
        # Silences are found when a batch ends, which must not decide their place.
        if replay.is_in_time_order and any(each.watches_clock for each in replay.monitors):
            outputs.sort(key=lambda output: output.detected)
        _print(outputs, as_json)
    tell(_summary(pipeline, outputs))
    if drawing:
        drawing.add(outputs)
        try:
            drawing.write(report, pipeline.trackers)
        except OSError as error:
            raise InvalidInput(f"Cannot write {report}: {error.strerror}.") from None
        tell([f"The report is in {report}."])


def _track(
    replay: Replay, batches: Iterator[Batch], report: Path | None
) -> tuple[Pipeline, list[Output], Any]:
    drawing = None
    if report:
        from shiftwatch_agents.web.report import Report

        drawing = Report(Path(replay.name).name)
    pipeline, outputs = Pipeline(replay.monitors, drawing.observe if drawing else None), []
    for batch in batches:
        outcome = pipeline.process(batch)
        replay.skip(outcome.rejections)
        outputs += outcome.outputs
    return pipeline, outputs, drawing


def _check_report_path(report: Path, inputs: list[str | None]) -> None:
    if not report.parent.is_dir() or not os.access(report.parent, os.W_OK):
        raise InvalidInput(f"Cannot write {report}: its folder is missing or read-only.")
    if any(given and Path(given).resolve() == report.resolve() for given in inputs):
        raise InvalidInput(f"--report would overwrite {report}. Name another file.")


def _print(outputs: list[Output], as_json: bool) -> None:
    records = [output.record for output in outputs]
    if not as_json:
        for line in change_table(records):
            sys.stdout.write(f"{line}\n")
    else:
        for record in records:
            line = msgspec.json.encode(record).decode()
            safe = _UNSAFE.sub(lambda found: f"\\u{ord(found[0]):04x}", line)
            sys.stdout.buffer.write(f"{safe}\n".encode())
    sys.stdout.flush()


def _summary(pipeline: Pipeline, outputs: list[Output]) -> list[str]:
    lines = []
    for name, trackers in pipeline.trackers.items():
        own = [output.record for output in outputs if output.record.monitor == name]
        changes = counted(sum(record.type == "change" for record in own), "change")
        keys = f" of {counted(len(trackers.index), 'key')}" if len(trackers.index) > 1 else ""
        lines.append(f"{name}: {changes} in {counted(trackers.tracked, 'event')}{keys}.")
        if trackers.over_cap:
            lines.append(
                f"{name}: {counted(trackers.over_cap, 'event')} had keys beyond the first"
                f" {trackers.max_keys:,}, and were not tracked. Is the key an id? If it is right,"
                " raise `max_keys` in a config."
            )
    return lines
