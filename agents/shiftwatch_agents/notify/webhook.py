"""Posts digests until they are accepted.

The address is a secret, its host included. aiohttp's errors quote it and a server's answer may
echo it, so no message here is made from their text.
"""

import hashlib
import ipaddress
import logging
import os
import random
import socket
from asyncio import sleep
from collections.abc import Iterable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from time import time

import aiohttp
import msgspec
from yarl import URL

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.security import read_secret
from shiftwatch_agents.notify.digest import Digest
from shiftwatch_agents.notify.forms import Form

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=30)
_FIRST_PAUSE, _LONGEST_PAUSE, _LONGEST_ASKED_PAUSE = 0.5, 60.0, 3600.0
_TRY_LATER = (408, 425, 429, *range(500, 600))
_HEADERS = {"Content-Type": "application/json", "User-Agent": "shiftwatch"}


class _NotNow(Exception):
    def __init__(self, cause: str, asked_pause: float = 0) -> None:
        self.cause, self.asked_pause = cause, asked_pause


class Webhook:
    def __init__(self, address: str, form: Form, app: str) -> None:
        self._url, self.form, self._app = _as_url(address, form.path), form, app

    def fingerprint(self, monitors: Iterable[str]) -> str:
        """Tells deliveries apart. A login is left out: it could be guessed from the hash."""
        parts = [str(self._url.with_user(None)), *sorted(set(monitors))]
        return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:12]

    async def deliver(self, digest: Digest) -> None:
        """Return once the webhook has accepted it; raise if it never will."""
        pause = _FIRST_PAUSE
        while True:
            try:
                return await self._post(digest)
            except _NotNow as failure:
                wait = max(failure.asked_pause, pause * random.uniform(1, 1.2))
                log.warning("The webhook %s. Trying again in %.0f s.", failure.cause, wait)
            await sleep(wait)
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _post(self, digest: Digest) -> None:
        status, retry_after = await self._send(self.form.body(self._app, digest))
        if status in _TRY_LATER:
            raise _NotNow(f"answered {_describe(status)}", _read_pause(retry_after))
        if status == 413 and self.form.most_kept is None and (half := len(digest) // 2):
            await self.deliver(Digest(changes=digest.changes[:half]))
            await self.deliver(Digest(changes=digest.changes[half:]))
        elif not 200 <= status < 300:
            raise _refusal(f"answered {_describe(status)}", _remedy(status))

    async def _send(self, body: object) -> tuple[int, str]:
        data, may_use_proxy = msgspec.json.encode(body), not _is_loopback(self._url.host or "")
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


def read_address(variable: str | None, file: str | None) -> str:
    if bool(variable) == bool(file):
        raise ShiftwatchError("Give exactly one of --webhook-env and --webhook-file.")
    if "://" in (variable or file or ""):
        raise ShiftwatchError(
            "The webhook's address is a secret, and others can see a command line. Give the name"
            " of a variable that holds it (--webhook-env SLACK_URL), or a file (--webhook-file)."
        )
    try:
        return read_secret("--webhook", variable, file)
    except ShiftwatchError as error:  # it words its message for a config's passwords
        message = str(error).replace("--webhook_", "--webhook-").replace("password", "address")
        raise ShiftwatchError(message) from None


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


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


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
    return "Check that --format is the one it expects"


def _refusal(cause: str, remedy: str) -> ShiftwatchError:
    return ShiftwatchError(
        f"The webhook {cause}. {remedy}. The position is kept, so the next start with the same"
        " address or --name posts these changes again."
    )
