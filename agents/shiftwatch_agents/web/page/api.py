"""The routes under /api. Keys travel in the query, since a path cannot hold every text."""

import time
from collections import Counter, defaultdict
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web

from shiftwatch.internal import suggestion
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.columns.times import SECOND, rfc3339
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentStatus
from shiftwatch_agents.web.charts import as_shown, in_turns, standing, urgency
from shiftwatch_agents.web.history import key_spellings
from shiftwatch_agents.web.page.guard import Refusal
from shiftwatch_agents.web.page.local_queries import (
    MOST_PER_PAGE,
    Counts,
    Incidents,
    Lookup,
    Search,
)
from shiftwatch_agents.web.page.peers import Answers, Peers
from shiftwatch_agents.web.page.recent_changes import Entry, RecentChanges
from shiftwatch_agents.web.verdict import Doubt, as_one, verdict_of

Limit = Annotated[int, msgspec.Meta(ge=1, le=MOST_PER_PAGE)]
Q = TypeVar("Q", bound=msgspec.Struct)


class _IncidentsQuery(msgspec.Struct, forbid_unknown_fields=True):
    monitor: str | None = None
    state: Literal["open", "resolved"] | None = None
    charts: bool = False
    limit: Limit = 50
    cursor: Annotated[int, msgspec.Meta(ge=0, le=1_000_000)] = 0


class _IncidentQuery(msgspec.Struct, forbid_unknown_fields=True):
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
            "monitors": monitors,
        }

    async def incidents(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _IncidentsQuery)
        is_open, stop = query.state and query.state == "open", query.cursor + query.limit
        statuses, found = await self._ask(Incidents(stop + 1, query.monitor, is_open=is_open))
        return {
            "incidents": [self._shown(each, query.charts) for each in found[query.cursor : stop]],
            "next": str(stop) if len(found) > stop else None,
            "monitors": [standing(name, status) for name, status in statuses.items()],
            "complete": all(statuses.values()),
        }

    async def incident(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _IncidentQuery)
        statuses, found = await self._ask(Incidents(2, id=query.id.strip()))
        if len({each.incident.id for each in found}) > 1:
            raise Refusal(400, "The ids of several incidents begin like this. Give more of it.")
        if found:
            return self._shown(found[0], with_chart=True)
        if not all(statuses.values()):
            raise Refusal(503, "A worker that may hold this incident is not ready yet.")
        raise Refusal(
            404,
            "No worker holds this incident: it is unknown, or ended long ago."
            " `shiftwatch tail --incidents --from-start` shows older ones.",
        )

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
        routes = ("status", "incidents", "incident", "changes", "keys", "key")
        raise Refusal(404, f"The routes: {', '.join(f'/api/{route}' for route in routes)}.")

    def _verdict(self, answers: Answers) -> dict[str, str | None]:
        statuses = [status for answer in answers.given for status in answer.statuses]
        reasons = [f"no answer from the worker at {url}" for url in answers.unreachable]
        if unjudged := {*self._config.incident_monitors} - {each.monitor for each in statuses}:
            others = f" and {len(unjudged) - 1:,} more" if len(unjudged) > 1 else ""
            reasons.append(f"no worker ready for {min(unjudged)}{others}")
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
        details = (detail for own in found.values() for detail in own)
        return statuses, sorted(details, key=lambda detail: urgency(detail.incident))

    def _shown(self, detail: IncidentDetail, with_chart: bool) -> dict[str, Any]:
        incident = detail.incident
        times = [time.time()]
        if incident.state == "resolved":  # then the mark says why nobody was told of it
            times = [
                datetime.fromisoformat(t).timestamp() for t in (incident.opened_at, incident.at)
            ]
        is_muted = all(self._config.is_muted(incident, each) for each in times)
        return as_shown(incident, detail if with_chart else None) | {"muted": is_muted}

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
