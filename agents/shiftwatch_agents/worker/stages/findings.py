"""What other stages send to the one that joins incidents into problems."""

import time
from collections.abc import Mapping

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.columns.times import NO_TIME, SECOND, time_of
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.merge import wire
from shiftwatch_agents.engine.merge.arrivals import Arrivals
from shiftwatch_agents.engine.problems.merging import Findings, Progress, reporter_of
from shiftwatch_agents.engine.problems.reading import FactReader
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.outputs.incident_messages import incident_message
from shiftwatch_agents.worker.outputs.outbox import Outbox
from shiftwatch_agents.worker.topology import Input

_PAUSE = SECOND * 3 // 4  # between reports that only say so; their sources look once a second
_FACTS_A_RECORD = 1000


class IncidentOutlet:
    """A judge's way out. With `problems` it leads there, since a record must name its problem."""

    def __init__(self, config: Config) -> None:
        self._config, self._told = config, dict[str, Progress]()

    def put(self, record: IncidentRecord, outbox: Outbox) -> None:
        """With its labels."""
        config = self._config
        record = config.labels.added_to(record)
        if config.problems:
            _send(Findings(_now(), incidents=[record]), config, outbox)
        else:
            outbox.put(config.incidents_topic, 0, incident_message(config.app, record))

    def report(self, views: Mapping[str, Snapshot], outbox: Outbox) -> None:
        """All records that led to these were put."""
        if not self._config.problems:
            return
        news = {}
        for name, view in views.items():
            settings, next_at = self._config.problems.monitors[name].incidents, NO_TIME
            if settings and (until := view.status().judged_until):
                calendar = settings.calendar
                next_at = calendar.start_of(calendar.bucket_of(time_of(until)) + 1)
            told = self._told.get(name, Progress())
            if next_at != told.next_at or view.checked >= told.checked + _PAUSE:
                news[name] = Progress(view.checked, next_at)
        if news:
            self._told |= news
            _send(Findings(_now(), progress=news), self._config, outbox)


class FactSender:
    """One source partition's calls and deploys. They go out before the sums of their records."""

    def __init__(self, read: Input, number: int, context: Context) -> None:
        self.arrivals, self._told = Arrivals(), 0
        self._read, self._number, self._context = read, number, context
        self._readers = [FactReader(each) for each in read.readers]

    def add(self, found: Mapping[str, Extracted], outbox: Outbox) -> None:
        """Takes what the readers made of a batch."""
        for reader in self._readers:
            facts = reader.read(own := found[reader.monitor.name])
            for start in range(0, len(facts), _FACTS_A_RECORD):
                some = Findings(_now(), facts=facts[start : start + _FACTS_A_RECORD])
                _send(some, self._context.config, outbox)
            if reader.reads_deploys and own.rejections:
                outbox.count(len(own.rejections), "problem_inputs_skipped", "bad_deploy")
                self._context.warn_once(
                    "A deploy in %s is left out: %s. It and others like it go to %s.",
                    self._read.topic,
                    own.rejections[0].detail,
                    self._context.config.rejected_topic,
                )

    @property
    def owes_report(self) -> bool:
        """A topic that has monitors with incidents needs none: theirs say as much."""
        return not self._read.summed and self.arrivals.checked >= self._told + _PAUSE

    def flush(self, outbox: Outbox) -> None:
        """Says how far it has read."""
        if self.owes_report:
            topic, self._told = self._read.topic, self.arrivals.checked
            own = Progress(self._told, partitions=self._context.partition_counts[topic])
            progress = {reporter_of(topic, self._number): own}
            _send(Findings(_now(), progress=progress), self._context.config, outbox)


def _send(findings: Findings, config: Config, outbox: Outbox) -> None:
    outbox.put(config.findings_topic, 0, (None, wire.encode(findings), ()))


def _now() -> int:
    return round(time.time() * SECOND)
