"""Reads schemas from a registry that speaks Confluent's REST interface.

Only the registry's own word that it lacks a schema counts against a record. Any other failure
says nothing about the record, so it is RegistryUnavailable.
"""

import re
import ssl
from typing import NamedTuple, TypeVar
from urllib.parse import quote, urlencode
from uuid import UUID

import msgspec

from shiftwatch import ShiftwatchError
from shiftwatch_agents.inputs.formats.config import RegistryConfig
from shiftwatch_agents.kafka.security import explain_untrusted

_TIMEOUT_SECONDS = 10
_MAX_ANSWER_BYTES = 32 * 2**20
_MAX_REFERENCES = 1000
_NO_SUCH_SCHEMA = range(40400, 40500)  # A plain 404 means that the address is wrong.
_SERIALIZED = {"format": "serialized"}
_BASE64 = re.compile("[A-Za-z0-9+/=]*")
_ACCEPT = "application/vnd.schemaregistry.v1+json, application/json"

_Answer = TypeVar("_Answer")


class RegistryUnavailable(ShiftwatchError):
    """The registry is down or refuses us. The same records may be tried again later."""


class MissingSchema(Exception):
    """The registry says that it has no such schema."""


class Schema(NamedTuple):
    format: str
    text: str
    imports: dict[str, str]  # what it refers to, by name; each comes after all that it needs


class _Reference(msgspec.Struct, frozen=True):
    name: str
    subject: str
    version: int


class _Entry(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None
    id: int | None = None


class _Use(msgspec.Struct):
    subject: str


class _Refusal(msgspec.Struct):
    error_code: int


class Registry:
    def __init__(self, config: RegistryConfig) -> None:
        from urllib.request import HTTPSHandler, build_opener

        config.request_headers()  # A missing secret is a mistake to report at the start.
        self._config, self._urls = config, config.urls
        self._served: set[str] = set()  # the subjects for which it has given a schema
        self._opener = build_opener(HTTPSHandler(context=config.ssl_context()))

    def schema(self, schema_id: int | UUID, subject: str = "") -> Schema:
        """`subject` tells the registry in which context to look for the id."""
        context = f":.{self._config.context.strip(':.')}:" if self._config.context else ""
        path = f"/schemas/{'guids' if isinstance(schema_id, UUID) else 'ids'}/{schema_id}"
        query = {"subject": context + subject}
        try:
            entry = self._get(path, query)
        except MissingSchema:
            if not subject:
                raise
            # Not every producer names its subjects after the topic, and some registries insist.
            try:
                entry = self._get(path, query := {"subject": context})
            except MissingSchema:
                if self._may_hide(path, context + subject):
                    raise self._hidden(f"the schema {schema_id}", subject) from None
                raise
        self._served.add(subject)
        schema_format = entry.schema_type or "AVRO"
        imports: dict[str, str] = {}
        if schema_format == "PROTOBUF":
            entry = self._get(path, query | _SERIALIZED)
        if entry.references and schema_format in ("AVRO", "PROTOBUF"):
            context = context or self._context_of(path, query)
            self._follow(entry, context, schema_format == "PROTOBUF", imports, set())
        return Schema(schema_format, entry.schema, imports)

    def _may_hide(self, path: str, subject: str) -> bool:
        """Karapace says "no such schema" also to a user who may not read it.

        So that counts only if the user can see the topic's subject, or if this is a registry that
        lists subjects and then denies the versions of an unknown id, as Confluent's does.
        """
        if not self._has_login or subject.removeprefix(_context_in(subject)) in self._served:
            return False
        status, body = self._ask(f"/subjects/{quote(subject, safe='')}/versions")
        if not _says_missing(status, body) or not subject.endswith("-value"):
            return status == 403  # a key may well be binary, and have no subject
        if not _says_missing(*self._ask(f"{path}/versions")):
            return True
        status, body = self._ask("/subjects")
        subjects = _parsed(body, list[str]) if status == 200 else None
        return not subjects

    def _hidden(self, what: str, subject: str) -> RegistryUnavailable:
        cause = (
            f"it denies having {what}, and does not show this user the subject {subject!r}."
            f" Grant the permission Read on Subject:{subject}, or register that subject."
        )
        return RegistryUnavailable(_cannot_use(self._urls[0], cause))

    @property
    def _has_login(self) -> bool:
        return bool(self._config.username or self._config.token_env or self._config.token_file)

    def _ask(self, path: str) -> tuple[int, bytes]:
        """For a route that not every registry has."""
        try:
            status, body = self._request(self._urls[0] + path)
        except ShiftwatchError as failure:
            raise RegistryUnavailable(_cannot_use(self._urls[0], failure)) from None
        if status >= 500 or status in (408, 429):
            raise RegistryUnavailable(_cannot_use(self._urls[0], self._explain_status(status)))
        return status, body

    def _context_of(self, path: str, query: dict[str, str]) -> str:
        """Where the registry found the schema. A registry without contexts may lack this route."""
        if not query["subject"]:
            return ""
        status, body = self._ask(f"{path}/versions{_encoded(query)}")
        uses = _parsed(body, list[_Use]) if status == 200 else None
        return _context_in(uses[0].subject) if uses else ""

    def _follow(
        self, entry: _Entry, context: str, compiled: bool, imports: dict[str, str], seen: set[str]
    ) -> None:
        for reference in entry.references or ():
            if reference.name in seen:
                continue
            seen.add(reference.name)
            if len(seen) > _MAX_REFERENCES:
                raise ValueError(f"it has more than {_MAX_REFERENCES} references")
            subject = reference.subject
            subject = subject if _context_in(subject) else context + subject
            path = f"/subjects/{quote(subject, safe='')}/versions/{reference.version}"
            try:
                imported = self._get(path, {"deleted": "true"} | (_SERIALIZED if compiled else {}))
                if compiled and imported.id and not _BASE64.fullmatch(imported.schema):
                    # Older registries give a descriptor only on the route of ids.
                    query = {"subject": _context_in(subject)} | _SERIALIZED
                    imported = self._get(f"/schemas/ids/{imported.id}", query)
            except MissingSchema:
                lacking = f"version {reference.version} of {subject!r}"
                if self._has_login:  # a registry deletes nothing that is still referred to
                    raise self._hidden(lacking, subject) from None
                raise MissingSchema(lacking) from None
            self._follow(imported, _context_in(subject), compiled, imports, seen)
            imports[reference.name] = imported.schema

    def _get(self, path: str, query: dict[str, str]) -> _Entry:
        failures = []
        for url in list(self._urls):
            try:
                return self._get_from(url, path + _encoded(query))
            except ShiftwatchError as failure:
                failures.append(_cannot_use(url, failure))
                self._urls = [*self._urls[1:], url]
        raise RegistryUnavailable(" ".join(failures))

    def _get_from(self, url: str, path: str) -> _Entry:
        status, body = self._request(url + path)
        if status == 200 and (entry := _parsed(body, _Entry)):
            return entry
        if _says_missing(status, body):
            raise MissingSchema
        raise ShiftwatchError(self._explain_status(status))

    def _request(self, url: str) -> tuple[int, bytes]:
        from http.client import HTTPException
        from urllib.error import HTTPError
        from urllib.request import Request

        request = Request(url, headers={"Accept": _ACCEPT})
        # Read each time, so that a renewed secret is used without a restart.
        for name, value in self._config.request_headers().items():
            request.add_unredirected_header(name, value)
        try:
            try:
                response = self._opener.open(request, timeout=_TIMEOUT_SECONDS)
            except HTTPError as refusal:
                response = refusal
            with response:
                return response.status, response.read(_MAX_ANSWER_BYTES)
        except (OSError, HTTPException, UnicodeError) as error:
            cause = error.__context__ if type(error).__name__ == "URLError" else error
            raise ShiftwatchError(_explain_failure(cause or error)) from None

    def _explain_status(self, status: int) -> str:
        if status == 401 and not self._has_login:
            return (
                "it requires credentials (401). Set schema_registry.username "
                "with password_env or password_file, or set token_env or token_file."
            )
        if status == 401:
            return "it refused the credentials (401). Check them under schema_registry."
        if status == 403:
            return (
                "it does not let this user read schemas (403). Grant read access to the subjects."
            )
        if status >= 500 or status in (408, 429):
            return f"it is failing or overloaded ({status}). See its log."
        return f"the answer ({status}) is not a schema registry's. Check schema_registry.url."


def _says_missing(status: int, body: bytes) -> bool:
    refusal = _parsed(body, _Refusal)
    return status == 404 and refusal is not None and refusal.error_code in _NO_SUCH_SCHEMA


def _encoded(query: dict[str, str]) -> str:
    given = urlencode({name: value for name, value in query.items() if value})
    return given and f"?{given}"


def _context_in(subject: str) -> str:
    found = re.match(r":\.[^:]*:", subject)
    return found[0] if found else ""


def _cannot_use(url: str, cause: object) -> str:
    return f"Cannot use the schema registry at {url}: {cause}"


def _parsed(body: bytes, shape: type[_Answer]) -> _Answer | None:
    try:
        return msgspec.json.decode(body, type=shape)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def _explain_failure(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return explain_untrusted(error, "schema_registry.tls")
    if isinstance(error, ssl.SSLError):
        return (
            f"TLS failed ({error.reason}). Check that this port uses TLS, "
            "and whether it needs schema_registry.tls.cert_file."
        )
    if isinstance(error, TimeoutError):
        cause = f"no answer came in {_TIMEOUT_SECONDS} seconds"
    else:
        cause = (getattr(error, "strerror", None) or "the connection broke off").lower()
    return f"{cause}. Check that it is running, and check schema_registry.url."
