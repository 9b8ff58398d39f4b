"""The routes under /api. Keys travel in the query, since a path cannot hold every text."""

import time
from collections import Counter, defaultdict
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec.structs import asdict, replace

from shiftwatch.internal import suggestion
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.columns.times import SECOND, rfc3339
from shiftwatch_agents.engine.incidents.records import (
    IncidentDetail,
    IncidentRecord,
    IncidentStatus,
)
from shiftwatch_agents.engine.problems.records import ProblemDetail, ProblemRecord
from shiftwatch_agents.web.charts import as_shown, current, in_turns, standing, urgency
from shiftwatch_agents.web.history import key_spellings
from shiftwatch_agents.web.page.guard import Refusal
from shiftwatch_agents.web.page.local_queries import (
    MOST_PER_PAGE,
    Counts,
    Incidents,
    Joined,
    Lookup,
    Problems,
    Search,
)
from shiftwatch_agents.web.page.peers import Answers, Peers
from shiftwatch_agents.web.page.recent_changes import Entry, RecentChanges
from shiftwatch_agents.web.verdict import Doubt, as_one, verdict_of

Limit = Annotated[int, msgspec.Meta(ge=1, le=MOST_PER_PAGE)]
Q = TypeVar("Q", bound=msgspec.Struct)
T = TypeVar("T")
_MOST_PARTS = 50  # of a problem's incidents, each with a chart


class _ListQuery(msgspec.Struct, forbid_unknown_fields=True):
    state: Literal["open", "resolved"] | None = None
    limit: Limit = 50
    cursor: Annotated[int, msgspec.Meta(ge=0, le=1_000_000)] = 0

    @property
    def is_open(self) -> bool | None:
        return self.state and self.state == "open"


class _IncidentsQuery(_ListQuery):
    monitor: str | None = None
    charts: bool = False


class _IdQuery(msgspec.Struct, forbid_unknown_fields=True):
    id: str


class _ChangesQuery(msgspec.Struct, forbid_unknown_fields=True):
    monitor: str | None = None
    key: str | None = None
    order: Literal["latest", "largest"] = "latest"
    limit: Limit = 50
    cursor: Annotated[int, msgspec.Meta(ge=0)] | None = None


class _KeysQuery(msgspec.Struct, forbid_unknown_fields=True):
    monitor: str
    search: str = ""
    warming_up: bool = False
    limit: Limit = 50
    cursor: Annotated[str, msgspec.Meta(pattern=r"^k([0-9a-f]{2})*$")] | None = None


class _KeyQuery(msgspec.Struct, forbid_unknown_fields=True):
    monitor: str
    key: str = ""


class Api:
    def __init__(self, config: Config, recent_changes: RecentChanges, peers: Peers) -> None:
        self._config, self._recent_changes, self._peers = config, recent_changes, peers
        self._unanswered_since: dict[str, float] = {}  # by the reason

    async def status(self, request: web.Request) -> dict[str, Any]:
        answers = await self._peers.ask(Counts())
        misdated = {name: each for one in answers.given for name, each in one.misdated.items()}
        monitors = []
        for monitor in self._config.monitors:
            counts = Counter[str]()
            for answer in answers.given:
                counts.update(answer.counts.get(monitor.name, {}))
            about: dict[str, Any] = {"name": monitor.name, "kind": monitor.kind.name}
            about |= {"topic": monitor.config.topic}
            about |= {"has_changes": monitor.has_changes, "has_incidents": bool(monitor.incidents)}
            about |= {"misdated": misdated[monitor.name]} if monitor.name in misdated else {}
            monitors.append(about | counts | {"max_keys": monitor.config.max_keys})
        return {
            "app": self._config.app,
            **self._verdict(answers),
            "workers": len(answers.given) + len(answers.unreachable),
            "ready": sum(answer.is_ready for answer in answers.given),
            "lag": sum(answer.lag for answer in answers.given),
            "unreachable": answers.unreachable,
            "has_problems": bool(self._config.problems),
            "monitors": monitors,
        }

    async def problems(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _ListQuery)
        stop = query.cursor + query.limit
        joined = await self._ask_for_problems(Problems(stop + 1, is_open=query.is_open))
        found = [each.problem for each in joined.found] if joined else []
        return {
            "problems": [asdict(each) | self._muted(each) for each in found[query.cursor : stop]],
            "next": str(stop) if len(found) > stop else None,
            "open": joined and joined.open,
            "critical": joined and joined.critical,
            "complete": bool(joined),
        }

    async def problem(self, request: web.Request) -> dict[str, Any]:
        detail = await self._find_problem(self._query(request, _IdQuery).id)
        problem, blamed = detail.problem, {cause.monitor for cause in detail.problem.causes[:1]}
        # If not all fit, those that show the cause are kept, and those that go on.
        listed = sorted(detail.incidents, key=lambda e: (e.monitor not in blamed, bool(e.ended_at)))
        listed = listed[:_MOST_PARTS]
        _, found = await self._ask(Incidents(_MOST_PARTS, among={each.id for each in listed}))
        charted = {each.incident.id: self._shown(each, with_chart=True) for each in found}
        parts = [charted.get(each.id) or asdict(each) | self._muted(each) for each in listed]
        more = {"deploys": detail.deploys, "services": detail.services, "calls": detail.calls}
        return asdict(problem) | self._muted(problem) | more | {"parts": parts}

    async def incidents(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _IncidentsQuery)
        stop = query.cursor + query.limit
        statuses, found = await self._ask(Incidents(stop + 1, query.monitor, is_open=query.is_open))
        return {
            "incidents": [self._shown(each, query.charts) for each in found[query.cursor : stop]],
            "next": str(stop) if len(found) > stop else None,
            "monitors": [standing(name, status) for name, status in statuses.items()],
            "complete": all(statuses.values()),
        }

    async def incident(self, request: web.Request) -> dict[str, Any]:
        detail = await self._find_incident(self._query(request, _IdQuery).id)
        return self._shown(detail, with_chart=True)

    async def changes(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _ChangesQuery)
        entries = [
            entry
            for entry in await self._recent_changes.entries()
            if query.monitor in (None, entry.monitor) and query.key in (None, entry.key)
        ]
        entries.sort(key=lambda entry: entry.recency, reverse=True)
        if query.order == "largest":
            skipped = query.cursor or 0
            rest, cursor = _largest_first(entries)[skipped:], skipped + query.limit
        else:
            rest = [e for e in entries if query.cursor is None or e.recency < query.cursor]
            cursor = rest[: query.limit][-1].recency if rest else 0
        return {
            "changes": [msgspec.Raw(entry.json) for entry in rest[: query.limit]],
            "next": str(cursor) if len(rest) > query.limit else None,
            "total": len(entries),
            "complete": not self._recent_changes.has_older,
        }

    async def keys(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _KeysQuery)
        after = bytes.fromhex(query.cursor[1:]) if query.cursor else None
        # Spaces at the ends mostly come from pasting, but a key may have them too.
        texts = (query.search, query.search.strip() or query.search)
        parts = sorted({part for text in texts for part in key_spellings(text)})
        search = Search(query.monitor, parts, query.warming_up, after, query.limit + 1)
        answers = await self._peers.ask(search)
        found = dict(sorted((p for a in answers.given for p in a.found), key=_recency))
        keys = sorted(found, key=search.place)
        return {
            "keys": [found[key] for key in keys[: query.limit]],
            "next": f"k{keys[query.limit - 1].hex()}" if len(keys) > query.limit else None,
            "complete": answers.is_complete,
        }

    async def key(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _KeyQuery)
        if not any(m.has_changes for m in self._config.monitors if m.name == query.monitor):
            raise Refusal(404, "This monitor has incidents only, so its keys have no estimates.")
        answers = await self._peers.ask(Lookup(query.monitor, query.key))
        if found := [pair for answer in answers.given for pair in answer.found]:
            return max(found, key=_recency)[1]
        if not answers.is_complete:
            raise Refusal(503, "A worker that may hold this key is not ready. Ask again shortly.")
        raise Refusal(404, "This key has had no events, or it has expired.")

    async def unknown(self, request: web.Request) -> None:
        routes = (
            "status",
            "problems",
            "problem",
            "incidents",
            "incident",
            "changes",
            "keys",
            "key",
        )
        raise Refusal(404, f"The routes: {', '.join(f'/api/{route}' for route in routes)}.")

    def _verdict(self, answers: Answers) -> dict[str, str | None]:
        statuses = [status for answer in answers.given for status in answer.statuses]
        reasons = [f"no answer from the worker at {url}" for url in answers.unreachable]
        if unjudged := {*self._config.incident_monitors} - {each.monitor for each in statuses}:
            others = f" and {len(unjudged) - 1:,} more" if len(unjudged) > 1 else ""
            reasons.append(f"no worker ready for {min(unjudged)}{others}")
        if self._config.problems and not any(answer.problems for answer in answers.given):
            reasons.append("no worker ready for problems")
        since = {why: self._unanswered_since.get(why, time.time()) for why in reasons}
        self._unanswered_since = since
        doubts = [doubt for answer in answers.given for doubt in answer.doubts]
        doubts += [Doubt(*each) for each in since.items()]
        if not doubts:
            return {"verdict": verdict_of(doubts, statuses)}
        why, first = as_one(doubts)
        return {"verdict": "blind", "why": why, "since": rfc3339(int(first) * SECOND)}

    async def _ask(
        self, question: Incidents
    ) -> tuple[dict[str, IncidentStatus | None], list[IncidentDetail]]:
        """During a rebalance two workers may answer for a monitor. The one that is ahead counts."""
        names = [n for n in self._config.incident_monitors if question.monitor in (None, n)]
        statuses: dict[str, IncidentStatus | None] = dict.fromkeys(names)
        found: dict[str, list[IncidentDetail]] = {}
        answers = (await self._peers.ask(question)).given
        pairs = ((status, answer) for answer in answers for status in answer.statuses)
        for status, answer in sorted(pairs, key=lambda pair: pair[0].judged_until or ""):
            name = status.monitor
            statuses[name] = status
            found[name] = [each for each in answer.incidents if each.incident.monitor == name]
        problem_of = {id_: own for answer in answers for id_, own in answer.problem_of.items()}
        details = (
            replace(each, latest=replace(current(each), problem=problem_of.get(each.incident.id)))
            for own in found.values()
            for each in own
        )
        return statuses, sorted(details, key=lambda detail: urgency(detail.incident))

    async def _ask_for_problems(self, question: Problems) -> Joined | None:
        if not self._config.problems:
            raise Refusal(404, "This app has no problems. Add `problems: true` to its config.")
        given = (each.problems for each in (await self._peers.ask(question)).given)
        return max(filter(None, given), key=lambda each: each.latest, default=None)

    async def _find_incident(self, id_: str) -> IncidentDetail:
        statuses, found = await self._ask(Incidents(2, id=id_.strip()))
        by_id = {each.incident.id: each for each in reversed(found)}
        return _only("incident", list(by_id.values()), all(statuses.values()))

    async def _find_problem(self, id_: str) -> ProblemDetail:
        joined = await self._ask_for_problems(Problems(2, id_.strip()))
        return _only("problem", joined.found if joined else [], bool(joined))

    def _shown(self, detail: IncidentDetail, with_chart: bool) -> dict[str, Any]:
        incident = current(detail)
        shown = as_shown(incident, detail if with_chart else None) | self._muted(incident)
        return shown | {"labels": self._config.labels.of(incident.monitor, incident.scopes)}

    def _muted(self, record: IncidentRecord | ProblemRecord) -> dict[str, Any]:
        times = [time.time()]
        if record.state == "resolved":  # then it says why nobody was told of it
            times = [datetime.fromisoformat(t).timestamp() for t in (record.opened_at, record.at)]
        return {"muted": all(self._config.is_muted(record, each) for each in times)}

    def _query(self, request: web.Request, form: type[Q]) -> Q:
        try:
            query = msgspec.convert(dict(request.query), form, strict=False)
        except (msgspec.ValidationError, UnicodeError) as error:
            cause = str(error).replace("`$.", "`").replace("Object", "The query")
            known = ", ".join(form.__struct_fields__)
            raise Refusal(400, f"{cause}. The parameters: {known}.") from None
        name, names = request.query.get("monitor"), [m.name for m in self._config.monitors]
        if name is not None and name not in names:
            raise Refusal(404, f"There is no monitor {name!r}.{suggestion(name, names)}")
        return query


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


def _largest_first(entries: list[Entry]) -> list[Entry]:
    by_monitor = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: -entry.size):
        by_monitor[entry.monitor].append(entry)
    return in_turns(by_monitor[name] for name in sorted(by_monitor))


def _recency(found: tuple[bytes, dict[str, Any]]) -> str:
    """A key lies in two partitions after a topic has grown. The one in use counts."""
    return found[1]["updated_at"] or ""
