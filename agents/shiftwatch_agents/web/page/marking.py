"""The one route that changes anything: it marks an incident or a problem, or takes that back."""

from typing import Any

import msgspec
from aiohttp import web

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.marks import REFUSALS, TAKE_BACK, VERDICTS, Verdict
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.web.marks import send_mark
from shiftwatch_agents.web.page.finder import Finder
from shiftwatch_agents.web.page.guard import Refusal


class _Request(msgspec.Struct, forbid_unknown_fields=True):
    id: str
    mark: Verdict


class Marking:
    def __init__(self, config: Config, finder: Finder) -> None:
        self._config, self._finder = config, finder

    async def mark(self, request: web.Request) -> dict[str, Any]:
        try:
            asked = msgspec.json.decode(await request.read(), type=_Request)
        except (msgspec.DecodeError, UnicodeError) as error:
            reason = f"{error}. Send an `id`, and as `mark` one of {', '.join(VERDICTS)}."
            raise Refusal(400, reason) from None
        if not (monitors := await self._concerned(asked)):
            raise Refusal(409, f"It {REFUSALS[asked.mark]}.")
        try:
            await send_mark(self._config, monitors, asked.mark)
        except ShiftwatchError as error:
            raise Refusal(503, str(error)) from None
        return {"incidents": list(monitors)}

    async def _concerned(self, asked: _Request) -> dict[str, str]:
        """The monitor of each incident that it would change, by id."""
        if asked.mark != TAKE_BACK:
            found = await self._incidents(asked.id)
            return {e.id: e.monitor for e in found if asked.mark == "not-a-fault" or not e.ended_at}
        marks, is_complete = await self._finder.marks()
        monitors = {e.id: e.monitor for e, problem in marks if asked.id in (e.id, problem)}
        if not is_complete and asked.id not in monitors:
            raise Refusal(503, "A worker that may hold this mark is not ready yet.")
        return monitors

    async def _incidents(self, id_: str) -> list[IncidentRecord]:
        try:
            return [(await self._finder.incident(id_)).incident]
        except Refusal as refusal:
            try:
                return (await self._finder.problem(id_)).incidents
            except Refusal as other:
                raise (refusal if other.status == 404 else other) from None
