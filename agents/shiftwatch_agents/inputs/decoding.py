"""Kafka records to the engine's columns: JSON, bare values, and the schema registry's formats."""

import json
from collections.abc import Sequence

import numpy as np

from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.strings import TEXT, UNDECODABLE, StringColumn
from shiftwatch_agents.inputs.formats import Decoder, RegistryConfig

_FRAME_SIZE = 5  # a zero byte and the schema's id
_NO_REGISTRY = (
    "the record starts like Avro, Protobuf or JSON Schema, but no `schema_registry` is set"
)


class RecordDecoder:
    def __init__(self, registry: RegistryConfig | None) -> None:
        self._decoder = Decoder(registry) if registry else None

    @property
    def may_block(self) -> bool:
        return self._decoder is not None

    def batch(
        self,
        keys: StringColumn,
        values: StringColumn,
        timestamps: np.ndarray,
        fields: Sequence[str],
    ) -> Batch:
        """`timestamps` are in microseconds. Raises RegistryUnavailable during an outage."""
        framed = _framed(values)
        notes = dict.fromkeys(framed.tolist(), _NO_REGISTRY)
        if self._decoder:
            decoded = self._decoder.to_json(values.take(framed).to_bytes())
            pairs = zip(framed.tolist(), decoded, strict=True)
            notes = {at: each.reason for at, each in pairs if not isinstance(each, bytes)}
            values = _replaced(
                values, framed, [e if isinstance(e, bytes) else b"" for e in decoded]
            )
            keys = self._decoded_keys(self._decoder, keys)
        columns = read_fields(values, fields)
        if notes:
            for column in columns.values():
                column.types[list(notes)] = UNDECODABLE
        return Batch(len(values), columns, keys, timestamps, notes)

    def close(self) -> None:
        if self._decoder:
            self._decoder.close()

    @staticmethod
    def _decoded_keys(decoder: Decoder, keys: StringColumn) -> StringColumn:
        """A key that only looks framed, such as a small binary number, stays as it is."""
        framed = _framed(keys)
        raw = keys.take(framed).to_bytes()
        distinct = list(dict.fromkeys(raw))
        names = {
            key: _key_name(key, each)
            for key, each in zip(distinct, decoder.to_json(distinct), strict=True)
            if isinstance(each, bytes)
        }
        return _replaced(keys, framed, [names.get(key, key) for key in raw])


def _key_name(raw: bytes, decoded: bytes) -> bytes:
    try:
        value = json.loads(decoded)
        return value.encode() if isinstance(value, str) else decoded
    except (ValueError, RecursionError):
        return raw


def _framed(texts: StringColumn) -> np.ndarray:
    candidates = np.flatnonzero((texts.lengths >= _FRAME_SIZE) & (texts.types == TEXT))
    return candidates[texts.data[texts.starts[candidates]] == 0]


def _replaced(texts: StringColumn, positions: np.ndarray, items: list[bytes]) -> StringColumn:
    if not items:
        return texts
    order = np.arange(len(texts))
    order[positions] = len(texts) + np.arange(len(items))
    return StringColumn.concatenate([texts, StringColumn.of(items)]).take(order)
