"""The work of `replay` for incidents."""

from collections.abc import Iterator
from pathlib import Path

from shiftwatch_agents.commands.cli.incident_table import incident_table
from shiftwatch_agents.commands.cli.printing import Findings, print_json, print_lines
from shiftwatch_agents.commands.cli.reading_options import describe_skipped
from shiftwatch_agents.engine.bucketing.replaying import IncidentReplay
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.inputs.files.skipped import counted
from shiftwatch_agents.inputs.replayed import Replayed


def print_incidents(replay: Replayed, as_json: bool, draws: bool) -> Findings:
    run = judge(replay, draws)
    records = run.finish()
    if as_json:
        print_json(records)
    else:
        print_lines(incident_table(records))

    def draw(path: Path) -> None:
        from shiftwatch_agents.web.report import write_incident_report

        title = Path(replay.name).name
        warnings = describe_skipped(replay.skipped, replay.rows)
        warnings += [line for name in run.incidents for line in _left_out(run, name)]
        write_incident_report(path, title, run.incidents, records, run.details.values(), warnings)

    return Findings([line for name in run.incidents for line in _summary(run, name, records)], draw)


def judge(replay: Replayed, draws: bool = False) -> IncidentReplay:
    def consume(batches: Iterator[Batch]) -> IncidentReplay:
        run = IncidentReplay(replay.monitors, replay.is_in_time_order, keeps_details=draws)
        for batch in batches:
            replay.skip(run.process(batch))
        return run

    return replay.run(consume)


def _summary(run: IncidentReplay, name: str, records: list[IncidentRecord]) -> Iterator[str]:
    incidents = run.incidents[name]
    status, count = incidents.status(), len({each.id for each in records if each.monitor == name})
    still_open = f", {len(status.open):,} still open" if status.open else ""
    events = counted(run.events[name], "event")
    yield f"{name}: {counted(count, 'incident')} in {events}{still_open}."
    yield from cautions(run, name)


def cautions(run: IncidentReplay, name: str) -> Iterator[str]:
    """Why an incident may have been missed."""
    if run.incidents[name].status().is_learning:
        yield (
            f"{name}: The data ends before it has learnt what is usual. Give it a longer stretch"
            " of time, or a shorter bucket."
        )
    yield from _left_out(run, name)


def _left_out(run: IncidentReplay, name: str) -> Iterator[str]:
    incidents = run.incidents[name]
    if late := incidents.values.late:
        yield f"{name}: {counted(late, 'event')} came after their bucket, and were left out."
    if incidents.values.over_cap:
        yield incidents.describe_cap()
