"""The worker's page and its API, as docs/guides/page.md describes them.

Nothing here runs unless a request comes. It runs on the engine's event loop, between batches.
"""

from pathlib import Path

from aiohttp import web

from shiftwatch_agents.web.charts import document
from shiftwatch_agents.web.page.api import Api
from shiftwatch_agents.web.page.finder import Finder
from shiftwatch_agents.web.page.guard import Guard
from shiftwatch_agents.web.page.local_queries import LocalQueries, Worker
from shiftwatch_agents.web.page.marking import Marking
from shiftwatch_agents.web.page.peers import Peers
from shiftwatch_agents.web.page.recent_changes import RecentChanges

__all__ = ["Worker", "mount"]

_HERE = Path(__file__).parent
_SCRIPTS = ("requests.js", "views.js", "marks.js", "now.js", "page.js")


def mount(app: web.Application, worker: Worker) -> None:
    """Adds `/`, `/api/…` and the route by which workers ask each other. Others stay open."""
    config, token = worker.config, worker.config.web.token()
    recent_changes, peers = RecentChanges(config), Peers(worker, LocalQueries(worker), token)
    api, guard = Api(config, recent_changes, peers), Guard(config.web, token)
    html = document("Shiftwatch", _HERE / "page.html", [_HERE / name for name in _SCRIPTS])

    async def close(_: web.Application) -> None:
        await recent_changes.close()
        await peers.close()

    app.router.add_get("/", guard.page(html))
    app.router.add_get("/api/status", guard.json(api.status))
    app.router.add_get("/api/problems", guard.json(api.problems))
    app.router.add_get("/api/problem", guard.json(api.problem))
    app.router.add_get("/api/incidents", guard.json(api.incidents))
    app.router.add_get("/api/incident", guard.json(api.incident))
    app.router.add_get("/api/marks", guard.json(api.marks))
    app.router.add_post("/api/marks", guard.write(Marking(config, Finder(config, peers)).mark))
    app.router.add_get("/api/changes", guard.json(api.changes))
    app.router.add_get("/api/keys", guard.json(api.keys))
    app.router.add_get("/api/key", guard.json(api.key))
    app.router.add_get("/api/{unknown:.*}", guard.json(api.unknown))
    app.router.add_post("/peer", guard.json(peers.answer))
    app.on_cleanup.append(close)
