"""An app's problems, and what each record of an incident does to them.

Rules:
- An incident joins a problem when it opens, and stays in it. Problems never merge.
- A problem is resolved when all its incidents are, and never reopens.
- Records of one time are taken together, the likeliest cause first, in whatever order they came.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import sha256
from itertools import groupby
from typing import Any

import msgspec
from msgspec.structs import replace

from shiftwatch_agents.engine.columns.times import MINUTE, rfc3339, time_of
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Outcome, Scope
from shiftwatch_agents.engine.problems import wording
from shiftwatch_agents.engine.problems.facts import MOST_CALLS, CallGraph, Deployed, Fact, Facts
from shiftwatch_agents.engine.problems.labels import Labels, full_scopes
from shiftwatch_agents.engine.problems.links import Link, link
from shiftwatch_agents.engine.problems.ranking import Place, rank, signs_of
from shiftwatch_agents.engine.problems.records import (
    Affected,
    Cause,
    Deploy,
    ProblemDetail,
    ProblemRecord,
    Record,
)
from shiftwatch_agents.engine.problems.settings import ProblemSettings
from shiftwatch_agents.engine.problems.severity import Noise
from shiftwatch_agents.engine.problems.symptoms import Moment, Symptom, is_deployed_to

_MOST_INCIDENTS = 500  # of one problem
_MOST_RANKINGS = 12  # of a problem as it grows in one moment; its causes have joined by then
_MOST_CAUSES, _MOST_EXAMPLES, _MOST_DEPLOYS = 3, 3, 20
_RESOLVED_KEPT, _MOST_NAMED = 50, 100
_DEPLOYS_SHOWN = 120 * MINUTE  # before the onset


class _Problem(msgspec.Struct):
    id: str
    latest: dict[str, IncidentRecord] = {}  # by id
    before_end: dict[str, IncidentRecord] = {}  # the latest that was not `resolved`
    detail: ProblemDetail | None = None

    def keep(self, record: IncidentRecord) -> IncidentRecord:
        self.latest[record.id] = record = replace(record, problem=self.id)
        if record.state != "resolved":
            self.before_end[record.id] = record
        return record


class _State(msgspec.Struct):
    facts: Facts = msgspec.field(default_factory=Facts)
    noise: Noise = msgspec.field(default_factory=Noise)
    open: list[_Problem] = []
    resolved: list[ProblemDetail] = []
    named: list[str] = []  # the warnings that were given


class ProblemBook:
    """Its records depend only on the incidents and the facts. It is a `ProblemView`."""

    def __init__(self, settings: ProblemSettings, labels: Labels) -> None:
        self._settings, self._labels = settings, labels
        self._state, self._given = _State(), CallGraph(settings.calls)
        # Of input that it could not use, since the caller last cleared them.
        self.skipped, self.warnings = Counter[str](), list[str]()

    def learn(self, fact: Fact) -> None:
        """Before the incidents of its time, or any earlier."""
        if isinstance(fact, Deployed) and not self._settings.call_reader:
            self._check_known(fact.scope, self._given)
        if not self._state.facts.add(fact):
            self._skip(
                "over_cap",
                f"The learnt call graph has {MOST_CALLS:,} calls, and takes no more. If `caller` or"
                " `callee` is an id or an address, name a field that holds the service.",
            )

    def take(self, incidents: Iterable[IncidentRecord]) -> list[Record]:
        """Gives them back with `problem`. Those of each time are followed by their problems'."""
        found: list[Record] = []
        in_order = sorted(incidents, key=lambda each: (_turn(each), each.monitor))
        for (time, _), group in groupby(in_order, key=_turn):
            found += self._take(list(group), Moment(self._settings, self._state.facts, time))
        return found

    def open(self) -> list[ProblemRecord]:
        """Each one's latest record."""
        return [each.detail.problem for each in self._state.open if each.detail]

    def details(self) -> list[ProblemDetail]:
        """The latest resolved problems, then the open ones, with all deploys so far."""
        held = (each.detail for each in self._state.open if each.detail)
        fresh = (replace(each, deploys=self._deploys_near(each.problem)) for each in held)
        return [*self._state.resolved, *fresh]

    def save(self) -> bytes:
        """All of its state."""
        return msgspec.msgpack.encode(self._state)

    def restore(self, saved: bytes) -> None:
        """Nobody will resolve the incidents of monitors that have left the config, so it does."""
        self._state = msgspec.msgpack.decode(saved, type=_State)
        self.take(
            replace(each, state="resolved", outcome="new_normal", ended_at=each.at)
            for problem in self._state.open
            for each in problem.latest.values()
            if each.state != "resolved" and each.monitor not in self._settings.monitors
        )

    def _take(self, records: list[IncidentRecord], moment: Moment) -> list[Record]:
        owners = {id_: problem for problem in self._state.open for id_ in problem.latest}
        for record in records:
            if record.id in owners:
                owners[record.id].keep(record)
        # One that only ends was opened before the config had `problems`.
        if news := [r for r in records if r.id not in owners and r.state != "resolved"]:
            owners |= self._place(news, moment)
        told = [owners[r.id].keep(r) if r.id in owners else r for r in records]
        touched = {owners[r.id].id: owners[r.id] for r in records if r.id in owners}
        return [*told, *filter(None, [self._report(each, moment) for each in touched.values()])]

    def _place(self, news: list[IncidentRecord], moment: Moment) -> dict[str, _Problem]:
        """Finds or opens each one's problem. Of those that fit equally well, the latest."""
        rankings = {each.id: moment.rank(each.before_end.values()) for each in self._state.open}
        causes = [cause for each in rankings.values() for cause in signs_of(each[:1])]
        symptoms = [symptom for record in news for symptom in moment.symptoms(record)]
        together, owners = rank(symptoms + causes, moment.graph), dict[str, _Problem]()
        firsts, joins = {each.id: each for each in news[::-1]}, Counter[str]()
        in_order = dict.fromkeys(each.incident.id for each in signs_of(together))
        for record in (firsts[id_] for id_ in in_order if id_ in firsts):
            own, best, chosen = moment.rank([record]), Link.ONSET, None
            for problem in self._state.open:
                found = link(own, rankings[problem.id], together, moment.graph)
                if found >= best and len(problem.latest) < _MOST_INCIDENTS:
                    best, chosen = found, problem
            if chosen is None:
                identity = f"problem {record.id} {record.at}".encode()
                self._state.open.append(chosen := _Problem(sha256(identity).hexdigest()[:32]))
            chosen.keep(record)
            owners[record.id] = chosen
            joins[chosen.id] += 1
            if joins[chosen.id] <= _MOST_RANKINGS:
                rankings[chosen.id] = moment.rank(chosen.before_end.values())
        for symptom in symptoms:
            self._check_known(symptom.scope, moment.graph)
        return owners

    def _report(self, problem: _Problem, moment: Moment) -> ProblemRecord | None:
        """None if nothing has changed."""
        former = problem.detail.problem if problem.detail else None
        places = moment.rank(problem.before_end.values())
        incidents, symptoms = list(problem.latest.values()), signs_of(places)
        going_on = [s for s in symptoms if problem.latest[s.incident.id].state != "resolved"]
        is_critical = self._state.noise.is_critical(going_on, self._settings, moment.time)
        is_critical |= bool(former and former.severity == "critical")
        at = _text(max(moment.time, time_of(former.at)) if former else moment.time)
        started = min(time_of(each.started_at) for each in incidents)
        ended = max(time_of(each.ended_at or each.at) for each in incidents)
        outcome = None if going_on else _outcome(incidents)
        causes = [self._cause(each) for each in places[:_MOST_CAUSES]]
        labels = {k: v for each in incidents[::-1] for k, v in each.labels.items()}
        examples = [example for each in symptoms for example in each.incident.examples]
        record = ProblemRecord(
            id=problem.id,
            state="resolved" if outcome else "updated" if former else "opened",
            severity="critical" if is_critical else "warning",
            labels=labels | self._labels.of(causes[0].monitor, [causes[0].scope]),
            summary=wording.describe_end(places, incidents, outcome, ended - started)
            if outcome
            else wording.describe_open(places, incidents),
            started_at=_text(started),
            opened_at=former.opened_at if former else at,
            at=at,
            ended_at=_text(ended) if outcome else None,
            outcome=outcome,
            incidents=list(problem.latest),
            affected=[Affected(each.monitor, full_scopes(each)) for each in incidents],
            causes=causes,
            examples=_distinct(examples)[:_MOST_EXAMPLES],
        )
        if former and replace(record, at=former.at, state=former.state) == former:
            record = former
        services = _distinct([each.service for each in symptoms if each.service])
        calls = moment.graph.between(set(services))
        deploys = self._deploys_near(record, moment.time)
        problem.detail = ProblemDetail(record, incidents, deploys, services, calls)
        if outcome:
            self._state.open.remove(problem)
            self._state.resolved = [*self._state.resolved, problem.detail][-_RESOLVED_KEPT:]
            self._state.noise.learn(symptoms, moment.time)
        return None if record is former else record

    def _cause(self, place: Place[Symptom]) -> Cause:
        lead, deploy = place.lead, wording.deploy_of(place)
        why = wording.describe_cause(place)
        return Cause(lead.scope, lead.incident.monitor, why, _shown(deploy) if deploy else None)

    def _deploys_near(self, record: ProblemRecord, until: int = 2**62) -> list[Deploy]:
        scopes: list[Scope] = [scope for each in record.affected for scope in each.scopes]
        scopes += [each.scope for each in record.causes]
        start = time_of(record.started_at) - _DEPLOYS_SHOWN
        near = [
            _shown(each)
            for each in self._state.facts.deploys_between(start, until)
            if any(not scope or is_deployed_to(scope, each) for scope in scopes)
        ]
        blamed = [each.deploy for each in record.causes if each.deploy]
        return sorted(_distinct(blamed + near)[:_MOST_DEPLOYS], key=lambda d: time_of(d.at))

    def _check_known(self, scope: Scope, graph: CallGraph) -> None:
        if graph.services and not graph.service_of(scope):
            for field in sorted(self._settings.service_fields & scope.keys()):
                self._skip(
                    "unknown_service",
                    f"The call graph has no {field} {scope[field]!r}, so no call links it to"
                    " others. If it is a service, add it to `problems.calls`.",
                )

    def _skip(self, reason: str, warning: str) -> None:
        self.skipped[reason] += 1
        if warning not in self._state.named and len(self._state.named) < _MOST_NAMED:
            self._state.named.append(warning)
            self.warnings.append(warning)


def given_up(record: ProblemRecord) -> ProblemRecord:
    """The last record of a problem that can no longer be followed."""
    return replace(
        record, state="resolved", outcome="new_normal", ended_at=record.at,
        summary=f"{record.summary} Then the config changed.",
    )  # fmt: skip


def _turn(record: IncidentRecord) -> tuple[int, bool]:
    """Ends come last, as those by a mark must: it may come long after the others of its time."""
    return time_of(record.at), record.state == "resolved"


def _outcome(incidents: Sequence[IncidentRecord]) -> Outcome:
    """It has not recovered if any part has not. It was no fault if no part that mattered was."""
    if any(each.outcome == "new_normal" for each in incidents):
        return "new_normal"
    last = max(time_of(each.at) for each in incidents)
    is_marked = all(r.outcome == "not_a_fault" for r in incidents if time_of(r.at) == last)
    return "not_a_fault" if is_marked else "recovered"


def _distinct(items: Sequence[Any]) -> list[Any]:
    return list({msgspec.json.encode(each): each for each in items}.values())


def _shown(deploy: Deployed) -> Deploy:
    return Deploy(deploy.name, deploy.scope, _text(deploy.time))


def _text(time: int) -> str:
    return rfc3339(time) or ""
