"""The work of `replay` for incidents."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from shiftwatch_agents.commands.cli.incident_table import incident_table, problem_table
from shiftwatch_agents.commands.cli.printing import Findings, print_json, print_lines
from shiftwatch_agents.commands.cli.reading_options import describe_skipped
from shiftwatch_agents.commands.cli.replay_problems import Joining, for_incidents
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.engine.bucketing.replaying import IncidentReplay
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.problems.facts import Fact
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.problems.replaying import FactReplay
from shiftwatch_agents.engine.problems.settings import split_readers
from shiftwatch_agents.inputs.replayed import Replayed


def print_incidents(
    replay: Replayed, joining: Joining, marks: list[MarkRecord], as_json: bool, draws: bool
) -> Findings:
    while True:  # a problem's incidents are known only after a run
        run, facts = judge(replay, draws, marks)
        joined, book = joining.records(run.finish(), facts)
        problems = [each for each in joined if isinstance(each, ProblemRecord)]
        former, marks = marks, for_incidents(marks, problems)
        if marks == former:
            break
    records = [each for each in joined if isinstance(each, IncidentRecord)]
    notes = [*book.warnings] if book else []
    notes += [
        f"No incident {each.id} could be marked at {each.at}, so its mark did nothing."
        for each in run.unused_marks
    ]
    if as_json:
        print_json(problems if joining.is_wanted else records)
    else:
        print_lines(problem_table(problems) if joining.is_wanted else incident_table(records))
    if joining.is_wanted:
        critical = {each.id for each in problems if each.severity == "critical"}
        count = counted(len({each.id for each in problems}), "problem")
        notes.append(f"{count}, {len(critical):,} critical.")

    def draw(path: Path) -> None:
        from shiftwatch_agents.web.report import write_incident_report

        title = Path(replay.name).name
        warnings = describe_skipped(replay.skipped, replay.rows)
        warnings += [line for name in run.incidents for line in _left_out(run, name)]
        kept, joined = run.details.values(), book.details() if book else []
        write_incident_report(path, title, run.incidents, records, kept, warnings, joined)

    lines = [line for name in run.incidents for line in _summary(run, name, records)]
    return Findings(lines + notes, draw)


def judge(
    replay: Replayed, draws: bool = False, marks: Sequence[MarkRecord] = ()
) -> tuple[IncidentReplay, list[Fact]]:
    monitors, readers = split_readers(replay.monitors)

    def consume(batches: Iterator[Batch]) -> tuple[IncidentReplay, list[Fact]]:
        run = IncidentReplay(monitors, replay.is_in_time_order, draws, marks)
        beside = FactReplay(readers)
        for batch in batches:
            replay.skip(sorted(run.process(batch) + beside.process(batch)))
        return run, beside.facts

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
