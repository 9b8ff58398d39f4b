"""Who may look, who may mark, and the form of every answer."""

import hmac
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import WebConfig
from shiftwatch_agents.config.sections import is_loopback

_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Guard:
    def __init__(self, config: WebConfig, token: str | None) -> None:
        if token and not (token.isascii() and token.isprintable() and token == token.strip()):
            raise ShiftwatchError(
                "The web token cannot travel in an HTTP header. Use one line of ASCII"
                " without spaces at its ends, such as the output of `openssl rand -hex 32`."
            )
        self._token = token
        self._checks_host = is_loopback(config.host)
        self._own_hosts = {_host_of(url or "") for url in (config.advertise, config.public_url)}

    def page(self, html: str) -> Handler:
        """The document holds no data, so a visitor without the token gets it too, to enter one."""

        async def handle(request: web.Request) -> web.Response:
            if refusal := self._wrong_host(request):
                return _response(refusal.status, "text/plain", str(refusal).encode())
            return _response(401 if self._wrong_token(request) else 200, "text/html", html.encode())

        return handle

    def json(self, answer: Callable[[web.Request], Awaitable[object]]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            try:
                if refusal := self._wrong_host(request) or self._wrong_token(request):
                    raise refusal
                status, body = 200, await answer(request)
            except Refusal as refusal:
                status, body = refusal.status, {"error": str(refusal)}
            return _response(status, "application/json", msgspec.json.encode(body))

        return handle

    def write(self, answer: Callable[[web.Request], Awaitable[object]]) -> Handler:
        """Another site has no token. Nor can it post JSON, even if a proxy adds the token for it:
        a browser would first ask whether it may, and nothing here says yes.
        """

        async def checked(request: web.Request) -> object:
            if not self._token:
                raise Refusal(403, "Marking is off. Set `web.token_env`, or use `shiftwatch mark`.")
            if request.content_type != "application/json":
                raise Refusal(415, "Send `Content-Type: application/json`.")
            if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
                raise Refusal(403, "Only this worker's own page may mark, not another site.")
            return await answer(request)

        return self.json(checked)

    def _wrong_host(self, request: web.Request) -> Refusal | None:
        """Any web site can point a name of its own at 127.0.0.1, and then read what is there."""
        host = _host_of(f"//{request.headers.get('Host', 'localhost')}")
        if not self._checks_host or (host and (is_loopback(host) or host in self._own_hosts)):
            return None
        return Refusal(
            403,
            "This worker listens on loopback, so it answers only to the names localhost and"
            " 127.0.0.1. Use one of them, or put your proxy's address in `web.public_url`.",
        )

    def _wrong_token(self, request: web.Request) -> Refusal | None:
        if not self._token:
            return None
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        is_right = given.isascii() and hmac.compare_digest(given.strip(), self._token)
        if scheme.lower() == "bearer" and is_right:
            return None
        return Refusal(401, "The token is missing or wrong. Send `Authorization: Bearer TOKEN`.")


def _response(status: int, content_type: str, body: bytes) -> web.Response:
    headers = _HEADERS | ({"WWW-Authenticate": "Bearer"} if status == 401 else {})
    return web.Response(
        status=status, body=body, content_type=content_type, charset="utf-8", headers=headers
    )


def _host_of(url: str) -> str | None:
    try:
        return urlsplit(url).hostname
    except ValueError:
        return None
