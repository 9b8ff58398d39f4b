"""The work of `replay` for labels and problems."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.commands.cli.reading_options import describe_skipped, open_file, tell
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.times import time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.engine.problems.book import ProblemBook
from shiftwatch_agents.engine.problems.facts import Fact
from shiftwatch_agents.engine.problems.labels import Labels
from shiftwatch_agents.engine.problems.records import ProblemRecord, Record
from shiftwatch_agents.engine.problems.replaying import FactReplay, join
from shiftwatch_agents.engine.problems.settings import ProblemsConfig, ProblemSettings
from shiftwatch_agents.inputs.files.replay import Replay


@dataclass
class Joining:
    """What a config and the flags say beyond the monitors."""

    is_wanted: bool = False  # problems are printed, in place of incidents
    labels: Labels = field(default_factory=Labels)
    settings: ProblemSettings | None = None
    deploys: Sequence[Fact] = ()

    @classmethod
    def of(cls, config: str | None) -> "Joining":
        if not config:
            return cls()
        from shiftwatch_agents.config import load_config  # slow: it brings Kafka's client

        app = load_config(config, on_kafka=False)
        return cls(labels=app.labels, settings=app.problems)

    def want_problems(self, monitors: Sequence[Monitor]) -> None:
        """As with `problems: true`, if the config does not have them."""
        self.is_wanted = True
        self.settings = self.settings or ProblemSettings(ProblemsConfig(), monitors)

    def records(
        self, incidents: Sequence[IncidentRecord], facts: list[Fact]
    ) -> tuple[Sequence[Record], ProblemBook | None]:
        """All that a worker would publish."""
        labelled = [self.labels.added_to(each) for each in incidents]
        if not self.settings:
            return labelled, None
        return join(self.settings, self.labels, labelled, [*facts, *self.deploys])


def for_incidents(marks: list[MarkRecord], problems: Sequence[ProblemRecord]) -> list[MarkRecord]:
    """A problem's mark stands for one of each incident that it had by then."""
    found = []
    for mark in marks:
        told = [p for p in problems if p.id == mark.id and time_of(p.at) <= time_of(mark.at)]
        found += [replace(mark, id=each) for each in told[-1].incidents] if told else [mark]
    return found


def read_deploys(file: str, settings: ProblemSettings | None) -> list[Fact]:
    """Bad rows stop nothing, even if there is no other."""
    reader = settings and settings.deploy_reader
    if not (reader and reader.config.time):
        raise InvalidInput(
            "--deploys needs a config that names the file's columns, as in"
            " `problems: {deploys: {time: at, scope: [service], name: version}}`."
        )

    def consume(batches: Iterator[Batch]) -> list[Fact]:
        run = FactReplay([reader])
        for batch in batches:
            replay.skip(run.process(batch))
        return run.facts

    if Path(file).is_file() and not Path(file).stat().st_size:
        return []
    with open_file(file, fields_of([reader]), [reader]) as table:
        try:
            replay = Replay(table, [reader], (), ())
            facts = replay.run(consume)
        except InvalidInput as error:
            tell(f"No deploy is known. {error}".splitlines())
            return []
    if skipped := describe_skipped(replay.skipped, replay.rows):
        tell([f"Of the deploys in {replay.name}:", *skipped])
    return facts
