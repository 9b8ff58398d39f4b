"""Posts bodies until they are accepted.

The address is a secret, its host included. aiohttp's errors quote it and a server's answer may
echo it, so no message here is made from their text.
"""

import hashlib
import logging
import os
import random
import socket
from asyncio import Lock, sleep
from collections.abc import Callable, Iterable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from time import time

import aiohttp
import msgspec
from yarl import URL

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config.sections import is_loopback

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=30)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 0.5, 60.0, 3600.0
_TRY_LATER = (408, 425, 429, *range(500, 600))
_HEADERS = {"Content-Type": "application/json", "User-Agent": "shiftwatch"}


class _NotNow(Exception):
    def __init__(self, cause: str, asked_pause: float = 0) -> None:
        self.cause, self.asked_pause = cause, asked_pause


class TooLarge(ShiftwatchError):
    """The webhook refuses a body of that size."""


class Webhook:
    def __init__(self, address: str, path: str = "") -> None:
        """`path` is what the address must end in."""
        self._url = _as_url(address, path)
        self._pause = _FIRST_PAUSE
        self._turn = Lock()

    def fingerprint(self, monitors: Iterable[str], *more: str) -> str:
        """Tells deliveries apart. A login is left out: it could be guessed from the hash."""
        parts = [str(self._url.with_user(None)), *sorted(set(monitors)), *more]
        return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:12]

    async def deliver(self, body: Callable[[], object]) -> None:
        """Return once the webhook has accepted it; raise if it never will."""
        while wait := await self.attempt(body):
            await sleep(wait)

    async def attempt(self, body: Callable[[], object]) -> float:
        """0 if it was accepted, or else the seconds to wait. Raises if it never will be.

        Posts take turns, and a body is made when its turn comes. So a repeated alert cannot
        overtake the post that resolves it. An empty body is not sent.
        """
        async with self._turn:
            try:
                if made := body():
                    await self._post(made)
                    self._pause = _FIRST_PAUSE
            except _NotNow as failure:
                wait = max(failure.asked_pause, self._pause * random.uniform(1, 1.2))
                log.warning("The webhook %s. Trying again in %.0f s.", failure.cause, wait)
                self._pause = min(2 * self._pause, _LONGEST_PAUSE)
                return wait
        return 0

    async def _post(self, body: object) -> None:
        status, retry_after = await self._send(body)
        if status in _TRY_LATER:
            raise _NotNow(f"answered {_describe(status)}", _read_pause(retry_after))
        if not 200 <= status < 300:
            refusal = _refusal(f"answered {_describe(status)}", _remedy(status))
            raise TooLarge(str(refusal)) if status == 413 else refusal

    async def _send(self, body: object) -> tuple[int, str]:
        data, may_use_proxy = msgspec.json.encode(body), not is_loopback(self._url.host or "")
        try:
            async with (
                aiohttp.ClientSession(timeout=_TIMEOUT, trust_env=may_use_proxy) as session,
                session.post(self._url, data=data, headers=_HEADERS, allow_redirects=False) as got,
            ):
                return got.status, got.headers.get("Retry-After", "")
        except aiohttp.ClientConnectorCertificateError:
            raise _refusal(
                "has a certificate that is expired, for another name, or of an unknown authority",
                "Have it replaced, or set SSL_CERT_FILE to the authority's certificate",
            ) from None
        except TimeoutError:
            raise _NotNow("did not answer in time") from None
        except aiohttp.ClientSSLError:
            raise _NotNow("did not complete a TLS handshake (is it plain http?)") from None
        except aiohttp.ClientConnectorError as error:
            is_unknown = isinstance(error.os_error, socket.gaierror)
            cause = "its host is unknown" if is_unknown else os.strerror(error.errno or 0).lower()
            raise _NotNow(f"cannot be reached: {cause}") from None
        except (aiohttp.ClientError, OSError):
            raise _NotNow("broke off without an answer") from None
        except ValueError:
            raise _refusal("has an address that cannot be used", "Check it") from None


def _as_url(address: str, path: str) -> URL:
    address = address.strip()
    with suppress(ValueError):
        url = URL(address, encoded=address.isascii())  # as written: it may carry a signature
        is_whole = url.host and url.port and address.isprintable() and " " not in address
        if is_whole and url.scheme in ("http", "https"):
            if not path:
                return url
            start = url.raw_path.rstrip("/").removesuffix(path)
            return url.with_path(start + path, encoded=True, keep_query=True)
    raise ShiftwatchError(
        "The webhook's address is not a URL. It is one line that begins with https:// or http://."
    )


def _read_pause(retry_after: str) -> float:
    """The header holds seconds or a date."""
    with suppress(ValueError, OverflowError):
        if retry_after.isdecimal():
            return min(int(retry_after), _LONGEST_ASKED_PAUSE)
        return min(parsedate_to_datetime(retry_after).timestamp() - time(), _LONGEST_ASKED_PAUSE)
    return 0


def _describe(status: int) -> str:
    with suppress(ValueError):
        return f"{status} {HTTPStatus(status).phrase}"
    return str(status)


def _remedy(status: int) -> str:
    if status < 400:
        return "Redirects are not followed: give the final address"
    if status in (401, 403, 404, 405, 410):
        return "Check that the address, with its token or login, is right and still in force"
    if status == 413:
        return "Raise its limit on the size of a request"
    return "Check that --format is the one it expects, and the routing key if it takes one"


def _refusal(cause: str, remedy: str) -> ShiftwatchError:
    return ShiftwatchError(
        f"The webhook {cause}. {remedy}. The position is kept, so the next start with the same"
        " address or --name posts this again."
    )
