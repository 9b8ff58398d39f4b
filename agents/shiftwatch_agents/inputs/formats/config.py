"""The config's `schema_registry` section."""

import base64
import os
import re
import ssl

import msgspec

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.security import TlsConfig, read_secret, require_one_source

_URL = re.compile(
    r"https?://([\w.-]+|\[[0-9a-f:.]+\])(:(?P<port>[0-9]{1,5}))?(/[\w./:~%-]*)?",
    re.ASCII | re.IGNORECASE,
)
_HEADER_NAME, _HEADER_VALUE = re.compile(r"[A-Za-z0-9_.-]+"), re.compile(r"[!-~][ -~]*")


class RegistryConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where the schema registry is, and how to get in: by user and password, or by token."""

    url: str | tuple[str, ...]
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    token_env: str | None = None
    token_file: str | None = None
    tls: TlsConfig | bool = False
    context: str | None = None
    headers: dict[str, str] = {}
    headers_env: dict[str, str] = {}  # for secrets: each header's variable

    def __post_init__(self) -> None:
        if not self.urls:
            raise ValueError("`url` is empty. Give an address such as http://localhost:8081")
        if self.tls and not all(url.lower().startswith("https:") for url in self.urls):
            raise ValueError("`tls` is set, so `url` must begin with https://")
        if self.username:
            require_one_source("password", self.password_env, self.password_file)
        elif self.password_env or self.password_file:
            raise ValueError("A password needs its user. Add `username`")
        if self.token_env or self.token_file:
            require_one_source("token", self.token_env, self.token_file)
            if self.username:
                raise ValueError("Give a user with a password, or a token, but not both")
        for name, value in (self.headers | self.headers_env).items():
            if not (_HEADER_NAME.fullmatch(name) and _HEADER_VALUE.fullmatch(value)):
                raise ValueError(f"The header {name!r} needs a name and a value in plain ASCII")

    @property
    def urls(self) -> list[str]:
        listed = self.url if isinstance(self.url, str) else ",".join(self.url)
        if "@" in listed:
            raise ValueError(
                "`url` takes no user or password. Use `username` with `password_env` "
                "or `password_file`"
            )
        return [_url(entry.strip()) for entry in listed.split(",") if entry.strip()]

    def ssl_context(self) -> ssl.SSLContext | None:
        if not any(url.lower().startswith("https:") for url in self.urls):
            return None
        tls = self.tls if isinstance(self.tls, TlsConfig) else TlsConfig()
        return tls.context("schema_registry.tls")

    def request_headers(self) -> dict[str, str]:
        """They hold the secrets: never log them."""
        headers = dict(self.headers)
        for name, variable in self.headers_env.items():
            headers[name] = os.environ.get(variable, "").strip()
            if not _HEADER_VALUE.fullmatch(headers[name]):
                raise ShiftwatchError(
                    f"The variable {variable}, named in schema_registry.headers_env, is not set,"
                    " or holds more than one line of plain ASCII."
                )
        if authorization := self._authorization():
            headers["Authorization"] = authorization
        return headers

    def _authorization(self) -> str | None:
        if self.username:
            secret = read_secret("schema_registry.password", self.password_env, self.password_file)
            pair = f"{self.username}:{secret}".encode(errors="surrogateescape")
            return f"Basic {base64.b64encode(pair).decode()}"
        if not (self.token_env or self.token_file):
            return None
        token = read_secret("schema_registry.token", self.token_env, self.token_file).strip()
        if not re.fullmatch(r"[!-~]+", token):
            raise ShiftwatchError(
                "The schema registry's token holds a space, a line break or a character outside "
                "ASCII. Give the token alone, without the word Bearer."
            )
        return f"Bearer {token}"


def _url(entry: str) -> str:
    found = _URL.fullmatch(entry)
    if not found or int(found["port"] or 0) > 65535:
        # The entry is not shown, since a query may hold a secret.
        raise ValueError("`url` must be an address such as http://localhost:8081, without a query")
    return entry.rstrip("/")
