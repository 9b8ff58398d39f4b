"""Puts a question to every worker of the app, this one included."""

import asyncio
import uuid
from typing import NamedTuple

import aiohttp
import msgspec
from aiohttp import web

from shiftwatch_agents.web.page.guard import Refusal
from shiftwatch_agents.web.page.local_queries import Answer, LocalQueries, Question, Search, Worker

_PATIENCE = aiohttp.ClientTimeout(total=5, connect=2)
_SEARCH_PATIENCE = aiohttp.ClientTimeout(total=25, connect=2)  # a first search compiles its scan


class Answers(NamedTuple):
    given: list[Answer]
    unreachable: list[str]

    @property
    def is_complete(self) -> bool:
        return not self.unreachable and all(answer.is_ready for answer in self.given)


class _PeerRequest(msgspec.Struct):
    app: str
    sender: str
    question: Question


class Peers:
    def __init__(self, worker: Worker, local_queries: LocalQueries, token: str | None) -> None:
        self._worker, self._local_queries, self._name = worker, local_queries, uuid.uuid4().hex
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._session: aiohttp.ClientSession | None = None

    async def ask(self, question: Question) -> Answers:
        urls = list(self._worker.peers())
        peer_request = msgspec.json.encode(
            _PeerRequest(self._worker.config.app, self._name, question)
        )
        patience = _SEARCH_PATIENCE if isinstance(question, Search) else _PATIENCE
        own, *others = await asyncio.gather(
            self._local_queries.answer(question),
            *(self._send(url, peer_request, patience) for url in urls),
        )
        return Answers(
            [answer for answer in (own, *others) if answer],
            [url for url, answer in zip(urls, others, strict=True) if not answer],
        )

    async def answer(self, request: web.Request) -> Answer:
        try:
            peer_request = msgspec.json.decode(await request.read(), type=_PeerRequest)
        except (msgspec.DecodeError, UnicodeError):
            raise Refusal(400, "This route is for other workers. Use /api/status.") from None
        # A loopback address that another machine advertises leads here, or to a stranger.
        if peer_request.sender == self._name or peer_request.app != self._worker.config.app:
            raise Refusal(421, "This is not the worker that was meant. Set `web.advertise`.")
        return await self._local_queries.answer(peer_request.question)

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def _send(
        self, url: str, peer_request: bytes, patience: aiohttp.ClientTimeout
    ) -> Answer | None:
        if not self._session:
            self._session = aiohttp.ClientSession(headers=self._headers)
        route = f"{url.rstrip('/')}/peer"
        try:
            async with self._session.post(
                route, data=peer_request, allow_redirects=False, timeout=patience
            ) as response:
                response.raise_for_status()
                return msgspec.json.decode(await response.read(), type=Answer)
        except (aiohttp.ClientError, TimeoutError, ValueError):
            return None
