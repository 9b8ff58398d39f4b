"""The config's `kafka.sasl` section."""

import re
from functools import cache, partial
from typing import Any
from urllib.parse import urlsplit

import msgspec

from shiftwatch_agents.kafka.security import read_secret, require_one_source

_OAUTH, _MSK = "OAUTHBEARER", "AWS_MSK_IAM"
_WITH_PASSWORD = ("username", "password_env", "password_file")
_WITH_SERVER = ("token_url", "client_id", "client_secret_env", "client_secret_file", "scope")
_SETTINGS = {
    "PLAIN": _WITH_PASSWORD,
    "SCRAM-SHA-256": _WITH_PASSWORD,
    "SCRAM-SHA-512": _WITH_PASSWORD,
    _OAUTH: (*_WITH_SERVER, "token_file", "extensions"),
    _MSK: ("region",),
}


class SaslConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    mechanism: str
    username: str | None = None
    password_env: str | None = None
    password_file: str | None = None
    token_url: str | None = None
    client_id: str | None = None
    client_secret_env: str | None = None
    client_secret_file: str | None = None
    scope: str | None = None
    token_file: str | None = None
    extensions: dict[str, str] | None = None
    region: str | None = None

    def __post_init__(self) -> None:
        mechanism = self.mechanism.upper()
        if mechanism not in _SETTINGS:
            raise ValueError(
                f"The SASL mechanism {self.mechanism!r} is not supported. "
                f"Use one of {', '.join(_SETTINGS)}"
            )
        for name in self.__struct_fields__[1:]:
            if getattr(self, name) is not None and name not in _SETTINGS[mechanism]:
                taken = ", ".join(_SETTINGS[mechanism])
                raise ValueError(f"{mechanism} has no use for `{name}`. It takes {taken}")
        if mechanism == _OAUTH:
            self._check_oauth()
        elif mechanism == _MSK:
            if not re.fullmatch(r"[a-z]+(-[a-z0-9]+)+", self.region or ""):
                raise ValueError(f"{_MSK} needs the cluster's `region`, such as eu-west-1")
        elif not self.username:
            raise ValueError("`username` is missing. Give the name that Kafka knows you by")
        else:
            require_one_source("password", self.password_env, self.password_file)

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments for any aiokafka client."""
        if not self.username:
            provider = _tokens(msgspec.json.encode(self))
            return {"sasl_mechanism": _OAUTH, "sasl_oauth_token_provider": provider}
        password = read_secret("kafka.sasl.password", self.password_env, self.password_file)
        return {
            "sasl_mechanism": self.mechanism.upper(),
            "sasl_plain_username": self.username,
            "sasl_plain_password": _Password(password),
        }

    def _check_oauth(self) -> None:
        for name, value in (self.extensions or {}).items():
            if name == "auth" or not re.fullmatch(r"[A-Za-z]+=[ -~]+", f"{name}={value}"):
                raise ValueError(f"The extension {name!r} needs a name of letters, and plain text")
        if bool(self.token_file) == any(getattr(self, name) for name in _WITH_SERVER):
            raise ValueError(
                f"{_OAUTH} needs either `token_file`, or `token_url` with `client_id` and"
                " `client_secret_env` or `client_secret_file`"
            )
        if self.token_file:
            return
        url = urlsplit(self.token_url or "")
        if url.scheme not in ("http", "https") or not url.hostname or "@" in url.netloc:
            raise ValueError("`token_url` must be an http or https URL, without a user or password")
        if not self.client_id:
            raise ValueError("`client_id` is missing. Give the id that the OAuth server knows")
        require_one_source("client_secret", self.client_secret_env, self.client_secret_file)


@cache
def _tokens(encoded: bytes) -> object:
    """One for each section, so that all clients share a token."""
    from shiftwatch_agents.kafka import tokens  # reading a config need not load Kafka's client

    sasl = msgspec.json.decode(encoded, type=SaslConfig)
    if sasl.region:
        fetch = partial(tokens.token_for_msk, sasl.region)
    elif sasl.token_file:
        fetch = partial(tokens.token_from_file, sasl.token_file)
    else:
        fetch = partial(tokens.token_from_server, *(getattr(sasl, name) for name in _WITH_SERVER))
    return tokens.Tokens(fetch, sasl.extensions or {})


class _Password(str):
    """Text that a printed dict or traceback does not show."""

    def __repr__(self) -> str:
        return "<password>"
