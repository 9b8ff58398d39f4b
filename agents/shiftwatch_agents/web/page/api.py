"""The routes under /api. Keys travel in the query, since a path cannot hold every text."""

from collections import Counter, defaultdict
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from aiohttp import web

from shiftwatch.internal import suggestion
from shiftwatch_agents.config import Config
from shiftwatch_agents.web.charts import in_turns
from shiftwatch_agents.web.history import key_spellings
from shiftwatch_agents.web.page.guard import Refusal
from shiftwatch_agents.web.page.local_queries import MOST_PER_PAGE, Counts, Lookup, Search
from shiftwatch_agents.web.page.peers import Peers
from shiftwatch_agents.web.page.recent_changes import Entry, RecentChanges

Limit = Annotated[int, msgspec.Meta(ge=1, le=MOST_PER_PAGE)]
Q = TypeVar("Q", bound=msgspec.Struct)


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

    async def status(self, request: web.Request) -> dict[str, Any]:
        answers = await self._peers.ask(Counts())
        monitors = []
        for monitor in self._config.monitors:
            counts = Counter[str]()
            for answer in answers.given:
                counts.update(answer.counts.get(monitor.name, {}))
            about = {"name": monitor.name, "kind": monitor.kind.name, "topic": monitor.config.topic}
            monitors.append(about | counts | {"max_keys": monitor.config.max_keys})
        return {
            "app": self._config.app,
            "workers": len(answers.given) + len(answers.unreachable),
            "ready": sum(answer.is_ready for answer in answers.given),
            "lag": sum(answer.lag for answer in answers.given),
            "unreachable": answers.unreachable,
            "monitors": monitors,
        }

    async def changes(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _ChangesQuery)
        entries = [
            entry
            for entry in reversed(await self._recent_changes.entries())
            if query.monitor in (None, entry.monitor) and query.key in (None, entry.key)
        ]
        if query.order == "largest":
            skipped = query.cursor or 0
            rest, cursor = _largest_first(entries)[skipped:], skipped + query.limit
        else:
            rest = [e for e in entries if query.cursor is None or e.offset < query.cursor]
            cursor = rest[: query.limit][-1].offset if rest else 0
        return {
            "changes": [msgspec.Raw(entry.json) for entry in rest[: query.limit]],
            "next": str(cursor) if len(rest) > query.limit else None,
            "total": len(entries),
            "complete": not self._recent_changes.has_older,
        }

    async def keys(self, request: web.Request) -> dict[str, Any]:
        query = self._query(request, _KeysQuery)
        after = bytes.fromhex(query.cursor[1:]) if query.cursor else None
        part = key_spellings(query.search)[-1]
        search = Search(query.monitor, part, query.warming_up, after, query.limit + 1)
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
        answers = await self._peers.ask(Lookup(query.monitor, query.key))
        if found := [pair for answer in answers.given for pair in answer.found]:
            return max(found, key=_recency)[1]
        if not answers.is_complete:
            raise Refusal(503, "A worker that may hold this key is not ready. Ask again shortly.")
        raise Refusal(404, "This key has had no events, or it has expired.")

    async def unknown(self, request: web.Request) -> None:
        raise Refusal(404, "The routes are /api/status, /api/changes, /api/keys and /api/key.")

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
