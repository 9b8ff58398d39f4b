"""Tokens for SASL OAUTHBEARER: from an OAuth server, from a file, or signed for AWS MSK."""

import asyncio
import base64
import http.client
import json
import re
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping
from typing import NamedTuple
from urllib.parse import quote_plus, urlencode

from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.security import read_secret

_RENEW_AFTER = 0.75  # of a token's life
_USUAL_SECONDS = 60  # the life of a token that does not state one
_ANSWER_SECONDS = 6
_BEARER = re.compile(r"[\x21-\x7e]+")


class NoToken(errors.KafkaConnectionError):
    """Its argument has the cause and the remedy."""

    def __init__(self, message: str, is_refusal: bool = True) -> None:
        super().__init__(message)
        self.is_refusal = is_refusal


class Token(NamedTuple):
    text: str
    seconds: float  # for which it may be used


class Tokens(AbstractTokenProvider):
    """Keeps one token for all of a process's connections, whichever thread makes them."""

    def __init__(self, fetch: Callable[[], Token], extensions: Mapping[str, str]) -> None:
        self._fetch, self._extensions = fetch, dict(extensions)
        self._lock = threading.Lock()
        self._text, self._renew_at, self._expires_at = "", 0.0, 0.0

    async def token(self) -> str:
        return await asyncio.to_thread(self._current)

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def discard(self) -> None:
        """A broker has refused the token."""
        self._renew_at = self._expires_at = 0.0

    def _current(self) -> str:
        with self._lock:
            if (now := time.monotonic()) >= self._renew_at:
                try:
                    self._text, seconds = self._fetch()
                    self._renew_at, self._expires_at = now + _RENEW_AFTER * seconds, now + seconds
                except NoToken:
                    if time.monotonic() >= self._expires_at:
                        raise
            return self._text


def token_from_file(path: str) -> Token:
    """Read for each connection, since something else renews it."""
    text = _secret("kafka.sasl.token", None, path).strip()
    if not _BEARER.fullmatch(text):
        raise NoToken("The file named by kafka.sasl.token_file must hold the token alone.")
    return Token(text, 0)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object) -> None:  # type: ignore[override]
        """The secret would follow, to wherever that is."""


def token_from_server(
    url: str, client_id: str, secret_env: str | None, secret_file: str | None, scope: str | None
) -> Token:
    """OAuth's client credentials grant (RFC 6749, section 4.4)."""
    secret = _secret("kafka.sasl.client_secret", secret_env, secret_file)
    basic = base64.b64encode(f"{quote_plus(client_id)}:{quote_plus(secret)}".encode()).decode()
    form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
    headers = {"Authorization": f"Basic {basic}", "Accept": "application/json"}
    request = urllib.request.Request(url, urlencode(form).encode(), headers)
    server = "The OAuth server at kafka.sasl.token_url"
    try:
        with urllib.request.build_opener(_NoRedirects).open(
            request, None, _ANSWER_SECONDS
        ) as reply:
            answer = json.load(reply)
        token = Token(answer["access_token"], float(answer.get("expires_in") or _USUAL_SECONDS))
        if not _BEARER.fullmatch(token.text):
            raise ValueError
    except urllib.error.HTTPError as error:
        is_refusal = error.code < 500 and error.code not in (408, 429)
        remedy = "Check the URL, client_id, the secret and scope" if is_refusal else "See its log"
        raise NoToken(f"{server} answers with HTTP {error.code}. {remedy}.", is_refusal) from None
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        raise NoToken(f"{server} cannot be reached: {cause}. Check the URL.", False) from None
    except (ValueError, KeyError, TypeError, AttributeError):
        raise NoToken(f"{server} answers without an access_token. Check the URL.") from None
    return token


def token_for_msk(region: str) -> Token:
    """Signed with the credentials that the AWS SDK finds."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise NoToken(
            "AWS_MSK_IAM needs Shiftwatch's msk extra, which is not installed."
            ' In a clone of Shiftwatch, run: pip install ".[msk]"'
        ) from None
    try:
        text, _ = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # the signer has no class of its own, and lets botocore's through
        cause = "none were found" if isinstance(error, AttributeError) else str(error).rstrip(".")
        raise NoToken(
            f"AWS_MSK_IAM has no AWS credentials to sign with: {cause}. Give the worker a role, or"
            " set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.",
            is_refusal=False,
        ) from None
    # It states 15 minutes, but ends with a role's temporary credentials.
    return Token(text, _USUAL_SECONDS)


def _secret(setting: str, variable: str | None, file: str | None) -> str:
    try:
        return read_secret(setting, variable, file)
    except ShiftwatchError as error:
        raise NoToken(str(error)) from None
