"""Confluent's wire format: a zero byte and a schema's id in four bytes, then the record.

That frame may instead be the value of a header, where it may be a one and a GUID in 16 bytes.
"""

import threading
import time
from typing import NamedTuple
from uuid import UUID

from shiftwatch_agents.engine.columns.operations import glued
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats.config import RegistryConfig
from shiftwatch_agents.inputs.formats.plans import Paths
from shiftwatch_agents.inputs.formats.readers import (
    Decoded,
    Reader,
    brief,
    grouped,
    in_groups,
    refused,
)
from shiftwatch_agents.inputs.formats.registry import MissingSchema, Registry, Schema

FRAME_SIZE, _GUID_FRAME_SIZE = 5, 17
_MAX_SCHEMAS = 1000
# A registry's replica may learn of a new schema late, so a "no" is not kept for long.
_ASK_AGAIN_SECONDS = 10
_FORMAT_NAMES = {"AVRO": "Avro", "PROTOBUF": "Protobuf", "JSON": "JSON"}


class Undecodable(NamedTuple):
    reason: str


class WouldWait(Exception):
    """A schema has to be fetched, and the caller does not want to wait for that."""


class Known(NamedTuple):
    label: str
    format: str
    reader: Reader | None  # None for JSON


class Decoder:
    """Turns records into JSON, asking the registry once for each schema of a subject."""

    def __init__(self, config: RegistryConfig) -> None:
        self._registry = Registry(config)
        self._known: dict[tuple[str, bytes], Known] = {}
        self._unusable: dict[tuple[str, bytes], tuple[Undecodable, float]] = {}
        self._loading = threading.Lock()

    def decode(
        self,
        frames: StringColumn,
        bodies: StringColumn,
        paths: Paths | None,
        subject: str,
        may_wait: bool = True,
    ) -> Decoded:
        """Blocks while it fetches a schema, and raises RegistryUnavailable if it cannot."""
        if not len(frames):
            return bodies, {}
        groups = [
            (rows, self._read(frame, bodies.take(rows), paths, subject, may_wait))
            for frame, rows in grouped(frames)
        ]
        return in_groups(len(frames), groups)

    def schema(self, frame: bytes, subject: str, may_wait: bool) -> Known | Undecodable:
        name = subject, frame[: _frame_size(frame)]
        if found := self._cached(name):
            return found
        if not may_wait:
            raise WouldWait
        outcome = self._load(*name)
        with self._loading:
            if isinstance(outcome, Undecodable):
                self._unusable[name] = outcome, time.monotonic() + _ASK_AGAIN_SECONDS
            else:
                self._known[name] = outcome
            for cache in (self._known, self._unusable):
                if len(cache) > _MAX_SCHEMAS:
                    del cache[next(iter(cache))]
        return outcome

    def close(self) -> None:
        self._known.clear()
        self._unusable.clear()

    def _read(
        self, frame: bytes, bodies: StringColumn, paths: Paths | None, subject: str, may_wait: bool
    ) -> Decoded:
        schema = self.schema(frame, subject, may_wait)
        if isinstance(schema, Undecodable):
            return refused(len(bodies), schema.reason)
        if not schema.reader:
            return bodies, {}
        if indexes := frame[_frame_size(frame) :]:  # of a Protobuf message, in a header
            bodies = glued([indexes, bodies], len(bodies))
        texts, faults = schema.reader.read(bodies, paths)
        unfit = f"the record does not fit its {schema.label}"
        return texts, {at: f"{unfit}: {why}" for at, why in faults.items()}

    def _cached(self, name: tuple[str, bytes]) -> Known | Undecodable | None:
        unusable = self._unusable.get(name)
        return self._known.get(name) or (
            unusable[0] if unusable and time.monotonic() < unusable[1] else None
        )

    def _load(self, subject: str, frame: bytes) -> Known | Undecodable:
        schema_id: int | UUID = int.from_bytes(frame[1:FRAME_SIZE], signed=True)
        if frame[:1] == b"\1" and len(frame) == _GUID_FRAME_SIZE:
            schema_id = UUID(bytes=frame[1:])
        elif frame[:1] != b"\0":
            return Undecodable("the record's header holds no schema's id")
        elif len(frame) < FRAME_SIZE or int(schema_id) <= 0:
            return Undecodable("the record begins with a zero byte, but no schema's id follows")
        try:
            schema = self._registry.schema(schema_id, subject)
            label = f"{_FORMAT_NAMES.get(schema.format, schema.format)} schema {schema_id}"
            return Known(label, schema.format, make_reader(schema))
        except MissingSchema as missing:
            needed = f"{missing}, which is needed by " if missing.args else ""
            return Undecodable(
                f"the registry does not have {needed}the record's schema, {schema_id}; "
                "check that the producer uses the same registry"
            )
        except (ValueError, RecursionError) as error:
            return Undecodable(f"the record's schema, {schema_id}, cannot be used: {brief(error)}")


def make_reader(schema: Schema) -> Reader | None:
    """Raises ValueError for a schema that cannot be used."""
    if schema.format == "JSON":
        return None
    if schema.format == "AVRO":
        from shiftwatch_agents.inputs.formats.avro import AvroReader as reader
    elif schema.format == "PROTOBUF":
        from shiftwatch_agents.inputs.formats.protobuf import (  # type: ignore[assignment]
            ProtobufReader as reader,
        )
    else:
        raise ValueError(f"its format is {schema.format}, not Avro, JSON Schema or Protobuf")
    try:
        return reader(schema)
    except Exception as error:  # Both libraries raise many kinds for a malformed schema.
        raise ValueError(brief(error)) from None


def _frame_size(frame: bytes) -> int:
    return _GUID_FRAME_SIZE if frame[:1] == b"\1" else FRAME_SIZE
