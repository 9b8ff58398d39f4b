"""The routes under /api. Keys travel in the query, since a path cannot hold every text."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web
from msgspec.structs import asdict

from shiftwatch.internal import suggestion
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.columns.times import SECOND, rfc3339, time_of
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord
from shiftwatch_agents.engine.problems.records import ProblemRecord
from shiftwatch_agents.engine.tracking.sizes import in_turns
from shiftwatch_agents.web.charts import as_shown, current, incidents_of, problem_as_shown, standing
from shiftwatch_agents.web.history import key_spellings
from shiftwatch_agents.web.page.finder import Finder
from shiftwatch_agents.web.page.guard import Refusal
from shiftwatch_agents.web.page.local_queries import (
    MOST_PER_PAGE,
    Counts,
    Incidents,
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


class _PageQuery(msgspec.Struct, forbid_unknown_fields=True):
    limit: Limit = 50
    cursor: Annotated[int, msgspec.Meta(ge=0, le=1_000_000)] = 0

    @property
    def stop(self) -> int:
        return self.cursor + self.limit

    def page(self, name: str, items: list[T], show: Callable[[T], object]) -> dict[str, Any]:
        shown = list(map(show, items[self.cursor : self.stop]))
        return {name: shown, "next": str(self.stop) if len(items) > self.stop else None}


class _ListQuery(_PageQuery):
    state: Literal["open", "resolved"] | None = None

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
        self._finder = Finder(config, peers)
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
            "can_mark": bool(self._config.web.token_env or self._config.web.token_file),
            "marks": sum(answer.mark_count for answer in answers.given),
            "monitors": monitors,
        }

    async def problems(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _ListQuery)
        joined = await self._finder.problems(Problems(query.stop + 1, is_open=query.is_open))
        found = [each.problem for each in joined.found] if joined else []
        return {
            **query.page("problems", found, lambda each: asdict(each) | self._muted(each)),
            "open": joined and joined.open,
            "critical": joined and joined.critical,
            "complete": bool(joined),
        }

    async def problem(self, request: web.Request) -> dict[str, Any]:
        detail = await self._finder.problem(self._query(request, _IdQuery).id)
        listed = incidents_of(detail)
        question = Incidents(MOST_PER_PAGE, among={each.id for each in listed})
        _, found = await self._finder.incidents(question)
        charted = {each.incident.id: self._shown(each, with_chart=True) for each in found}
        shown = [charted.get(each.id) or asdict(each) | self._muted(each) for each in listed]
        return problem_as_shown(detail, shown) | self._muted(detail.problem)

    async def incidents(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _IncidentsQuery)
        question = Incidents(query.stop + 1, query.monitor, is_open=query.is_open)
        statuses, found = await self._finder.incidents(question)
        return {
            **query.page("incidents", found, lambda each: self._shown(each, query.charts)),
            "monitors": [standing(name, status) for name, status in statuses.items()],
            "complete": all(statuses.values()),
        }

    async def incident(self, request: web.Request) -> dict[str, Any]:
        detail = await self._finder.incident(self._query(request, _IdQuery).id)
        return self._shown(detail, with_chart=True)

    async def marks(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _PageQuery)
        marks, is_complete = await self._finder.marks()
        page = query.page("marks", marks, lambda pair: asdict(pair[0]) | {"problem": pair[1]})
        return page | {"complete": is_complete}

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
        routes = "status problems problem incidents incident marks changes keys key"
        raise Refusal(404, f"The routes: /api/{routes.replace(' ', ', /api/')}.")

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

    def _shown(self, detail: IncidentDetail, with_chart: bool) -> dict[str, Any]:
        incident = self._config.labels.added_to(current(detail))
        return as_shown(incident, detail if with_chart else None) | self._muted(incident)

    def _muted(self, record: IncidentRecord | ProblemRecord) -> dict[str, Any]:
        times = [time.time()]
        if record.state == "resolved":  # then it says why nobody was told of it
            times = [time_of(t) / SECOND for t in (record.opened_at, record.at)]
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


def _largest_first(entries: list[Entry]) -> list[Entry]:
    by_monitor = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: -entry.size):
        by_monitor[entry.monitor].append(entry)
    return in_turns(by_monitor[name] for name in sorted(by_monitor))


def _recency(found: tuple[bytes, dict[str, Any]]) -> str:
    """A key lies in two partitions after a topic has grown. The one in use counts."""
    return found[1]["updated_at"] or ""
