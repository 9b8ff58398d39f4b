"""The work of `replay` for changes."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from shiftwatch_agents.commands.cli.change_table import change_table
from shiftwatch_agents.commands.cli.printing import Findings, print_json, print_lines
from shiftwatch_agents.commands.cli.reading_options import describe_skipped
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.pipeline import Pipeline
from shiftwatch_agents.engine.tracking.outputs import Output
from shiftwatch_agents.inputs.replayed import Replayed


def print_changes(replay: Replayed, as_json: bool, draws: bool) -> Findings:
    pipeline, outputs, drawing = replay.run(partial(_track, replay, draws))
    # Silences are found when a batch ends, which must not decide their place.
    if replay.is_in_time_order and any(each.watches_clock for each in replay.monitors):
        outputs.sort(key=lambda output: output.detected)
    records = [output.record for output in outputs]
    if as_json:
        print_json(records)
    else:
        print_lines(change_table(records))

    def draw(path: Path) -> None:
        drawing.add(outputs)
        drawing.write(path, pipeline.trackers, describe_skipped(replay.skipped, replay.rows))

    others = [
        f"{each.name}: has incidents only; give --incidents to see them."
        for each in replay.monitors
        if not each.has_changes
    ]
    return Findings(_summary(pipeline, outputs) + others, draw)


def _track(
    replay: Replayed, draws: bool, batches: Iterator[Batch]
) -> tuple[Pipeline, list[Output], Any]:
    drawing = None
    if draws:
        from shiftwatch_agents.web.report import Report

        drawing = Report(Path(replay.name).name)
    monitors, outputs = [each for each in replay.monitors if each.has_changes], []
    pipeline = Pipeline(monitors, drawing.observe if drawing else None, round(time.time() * SECOND))
    for batch in batches:
        outcome = pipeline.process(batch)
        replay.skip(outcome.rejections)
        outputs += outcome.outputs
    return pipeline, outputs, drawing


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
