"""Finds problems, incidents and marks among the workers.

During a rebalance two workers may answer for one thing. The one that is ahead counts.
"""

from typing import TypeVar

from msgspec.structs import replace

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.marks import MarkRecord
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentStatus
from shiftwatch_agents.engine.problems.records import ProblemDetail
from shiftwatch_agents.web.charts import current, urgency
from shiftwatch_agents.web.page.guard import Refusal
from shiftwatch_agents.web.page.local_queries import Answer, Incidents, Joined, Marks, Problems
from shiftwatch_agents.web.page.peers import Peers

T = TypeVar("T")


class Finder:
    def __init__(self, config: Config, peers: Peers) -> None:
        self._config, self._peers = config, peers

    async def problems(self, question: Problems) -> Joined | None:
        if not self._config.problems:
            raise Refusal(404, "This app has no problems. Add `problems: true` to its config.")
        given = (each.problems for each in (await self._peers.ask(question)).given)
        return max(filter(None, given), key=lambda each: each.latest, default=None)

    async def problem(self, id_: str) -> ProblemDetail:
        joined = await self.problems(Problems(2, id_.strip()))
        return _only("problem", joined.found if joined else [], bool(joined))

    async def incidents(
        self, question: Incidents
    ) -> tuple[dict[str, IncidentStatus | None], list[IncidentDetail]]:
        """With the status of each monitor that was asked for, if a worker has it."""
        answers = (await self._peers.ask(question)).given
        judges, problem_of = _judges(answers), _problem_of(answers)
        details = (
            replace(each, latest=replace(current(each), problem=problem_of.get(each.incident.id)))
            for name, (_, answer) in judges.items()
            for each in answer.incidents
            if each.incident.monitor == name
        )
        names = [n for n in self._config.incident_monitors if question.monitor in (None, n)]
        statuses = {name: judges[name][0] if name in judges else None for name in names}
        return statuses, sorted(details, key=lambda detail: urgency(detail.incident))

    async def incident(self, id_: str) -> IncidentDetail:
        statuses, found = await self.incidents(Incidents(2, id=id_.strip()))
        by_id = {each.incident.id: each for each in reversed(found)}
        return _only("incident", list(by_id.values()), all(statuses.values()))

    async def marks(self) -> tuple[list[tuple[MarkRecord, str | None]], bool]:
        """Each in force with its incident's problem, the latest first; and whether that is all."""
        answers = (await self._peers.ask(Marks())).given
        judges, problem_of = _judges(answers), _problem_of(answers)
        marks = [
            each for name, (_, own) in judges.items() for each in own.marks if each.monitor == name
        ]
        marks.sort(key=lambda each: (each.at, each.id), reverse=True)
        is_complete = judges.keys() >= {*self._config.incident_monitors}
        return [(each, problem_of.get(each.id)) for each in marks], is_complete


def _judges(answers: list[Answer]) -> dict[str, tuple[IncidentStatus, Answer]]:
    pairs = ((status, answer) for answer in answers for status in answer.statuses)
    return {pair[0].monitor: pair for pair in sorted(pairs, key=lambda p: p[0].judged_until or "")}


def _problem_of(answers: list[Answer]) -> dict[str, str]:
    return {id_: problem for answer in answers for id_, problem in answer.problem_of.items()}


def _only(noun: str, found: list[T], is_complete: bool) -> T:
    if len(found) > 1:
        raise Refusal(400, f"The ids of several {noun}s begin like this. Give more of it.")
    if found:
        return found[0]
    if not is_complete:
        raise Refusal(503, f"A worker that may hold this {noun} is not ready yet.")
    raise Refusal(
        404,
        f"No worker holds this {noun}: it is unknown, or ended long ago."
        f" `shiftwatch tail --{noun}s --from-start` shows older ones.",
    )
