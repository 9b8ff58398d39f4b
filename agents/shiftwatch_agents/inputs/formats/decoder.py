"""The wire format: a zero byte, a schema's id in four bytes, then the record."""

import json
import time
from collections.abc import Callable
from typing import NamedTuple

from shiftwatch_agents.inputs.formats.config import RegistryConfig
from shiftwatch_agents.inputs.formats.registry import MissingSchema, Registry, Schema

_HEADER_SIZE = 5
_MAX_SCHEMAS = 1000
# A registry's replica may learn of a new schema late, so a "no" is not kept for long.
_ASK_AGAIN_SECONDS = 10
_FORMAT_NAMES = {"AVRO": "Avro", "PROTOBUF": "Protobuf", "JSON": "JSON"}


class Undecodable(NamedTuple):
    reason: str


class _Reader(NamedTuple):
    label: str
    to_json: Callable[[bytes], bytes]


class Decoder:
    """Turns records into JSON, asking the registry once for each schema. For one thread."""

    def __init__(self, config: RegistryConfig) -> None:
        self._registry = Registry(config)
        self._readers: dict[bytes, _Reader] = {}
        self._unusable: dict[bytes, tuple[Undecodable, float]] = {}

    def to_json(self, payloads: list[bytes]) -> list[bytes | Undecodable]:
        """Each payload as JSON. One that does not begin with a zero byte is returned as it is.

        Blocks while it fetches a schema, and raises RegistryUnavailable if it cannot.
        """
        headers = dict.fromkeys(each[:_HEADER_SIZE] for each in payloads if each[:1] == b"\0")
        readers = {header: self._reader(header) for header in headers}
        return [_decode(readers.get(each[:_HEADER_SIZE]), each) for each in payloads]

    def close(self) -> None:
        self._readers.clear()
        self._unusable.clear()

    def _reader(self, header: bytes) -> _Reader | Undecodable:
        if reader := self._readers.get(header):
            return reader
        if (known := self._unusable.get(header)) and time.monotonic() < known[1]:
            return known[0]
        outcome = self._load(header)
        if isinstance(outcome, Undecodable):
            self._unusable[header] = outcome, time.monotonic() + _ASK_AGAIN_SECONDS
        else:
            self._readers[header] = outcome
        for cache in (self._readers, self._unusable):
            if len(cache) > _MAX_SCHEMAS:
                del cache[next(iter(cache))]
        return outcome

    def _load(self, header: bytes) -> _Reader | Undecodable:
        schema_id = int.from_bytes(header[1:], signed=True)
        if len(header) < _HEADER_SIZE or schema_id <= 0:
            return Undecodable("the record begins with a zero byte, but no schema's id follows")
        try:
            schema = self._registry.schema(schema_id)
            label = f"{_FORMAT_NAMES.get(schema.format, schema.format)} schema {schema_id}"
            return _Reader(label, _translator(schema))
        except MissingSchema as missing:
            needed = f"{missing}, which is needed by " if missing.args else ""
            return Undecodable(
                f"the registry does not have {needed}the record's schema, {schema_id}; "
                "check that the producer uses the same registry"
            )
        except (ValueError, RecursionError) as error:
            return Undecodable(f"the record's schema, {schema_id}, cannot be used: {_brief(error)}")


def _translator(schema: Schema) -> Callable[[bytes], bytes]:
    if schema.format == "JSON":
        return bytes
    if schema.format == "AVRO":
        from shiftwatch_agents.inputs.formats.avro import make_reader
    elif schema.format == "PROTOBUF":
        from shiftwatch_agents.inputs.formats.protobuf import make_reader
    else:
        raise ValueError(f"its format is {schema.format}, not Avro, JSON Schema or Protobuf")
    from shiftwatch_agents.inputs.values import spell

    try:
        read = make_reader(schema)
    except Exception as error:  # Both libraries raise many kinds for a malformed schema.
        raise ValueError(_brief(error)) from None
    # Unlike msgspec, `json` writes NaN as NaN, so the engine can name that as the fault.
    encode = json.JSONEncoder(separators=(",", ":"), check_circular=False, default=spell).encode
    return lambda body: encode(read(body)).encode()


def _decode(reader: _Reader | Undecodable | None, payload: bytes) -> bytes | Undecodable:
    if reader is None:
        return payload
    if isinstance(reader, Undecodable):
        return reader
    try:
        return reader.to_json(payload[_HEADER_SIZE:])
    except Exception as error:  # Wrong bytes can make a parser raise anything.
        return Undecodable(f"the record does not fit its {reader.label}: {_brief(error)}")


def _brief(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "it is nested too deeply"
    if isinstance(error, EOFError):
        return "it ends too early"
    return str(error).partition("\n")[0][:200].rstrip(".") or type(error).__name__
