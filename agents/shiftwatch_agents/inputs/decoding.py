"""Kafka records to the engine's columns, in every format."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.operations import absent, cut, emptied, first_bytes, replaced
from shiftwatch_agents.engine.columns.strings import UNDECODABLE, StringColumn
from shiftwatch_agents.engine.columns.unpacking import (
    AS_IT_IS,
    CONNECT_FORMATS,
    OTLP_FORMATS,
    OTLP_METRICS,
    Unpacking,
)
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.pipeline import fields_of
from shiftwatch_agents.inputs.formats import Decoder, RegistryConfig
from shiftwatch_agents.inputs.formats.decoder import FRAME_SIZE
from shiftwatch_agents.inputs.formats.keys import KeyDecoder
from shiftwatch_agents.inputs.formats.otlp import as_otlp_json
from shiftwatch_agents.inputs.formats.plans import ALL, Paths
from shiftwatch_agents.inputs.formats.readers import Decoded, refused
from shiftwatch_agents.inputs.topics.sampling import Sample
from shiftwatch_agents.inputs.unpacking import HEADERS, RAW, Unpacker, notes_at
from shiftwatch_agents.inputs.unpacking.connect import unwrapped_keys
from shiftwatch_agents.kafka.headers import header_column

_NO_REGISTRY = (
    "the record starts like Avro, Protobuf or JSON Schema, but no `schema_registry` is set"
)


class RecordDecoder:
    """Times are in microseconds. During the registry's outage, it raises RegistryUnavailable."""

    def __init__(self, registry: RegistryConfig | None) -> None:
        self._decoder = Decoder(registry) if registry else None
        self._key_decoders: dict[str, KeyDecoder] = {}

    def read(
        self,
        monitors: Sequence[Monitor],
        keys: StringColumn,
        values: StringColumn,
        timestamps: np.ndarray | None,
        raw_headers: StringColumn | None = None,
        may_wait: bool = True,
    ) -> Batch:
        """For the monitors of one topic. Unless it `may_wait` for a schema, it raises WouldWait."""
        topic = monitors[0].config.topic if monitors else ""
        headers = StringColumn.blank(len(values)) if raw_headers is None else raw_headers
        groups, unpackers = _grouped(tuple(monitors))
        sources = [name for unpacker in unpackers.values() for name in unpacker.sources]
        paths = ALL if RAW in sources else Paths(sources)
        texts, notes = self.documents(topic, values, headers, paths, may_wait)
        if any(monitor.key_fields is None for monitor in monitors):
            keys = self._keys(topic, keys, headers, may_wait)
        plain = unpackers[AS_IT_IS].sources if AS_IT_IS in unpackers else []
        whole = Batch(
            len(values), columns_of(texts, notes, headers, plain), keys, timestamps, notes
        )
        views: dict[str, Batch] = {}
        for how in unpackers.keys() - {AS_IT_IS}:
            view = _view(how, unpackers[how], whole, texts, headers)
            views |= {monitor.name: view for monitor in groups[how]}
        return Batch(whole.size, whole.fields, keys, timestamps, notes, views=views)

    def rows(self, sample: Sample, how: Unpacking, fields: Sequence[str]) -> Batch:
        """The view of a monitor that would read `fields`."""
        headers, stamps = sample.raw_headers, sample.timestamps
        texts, notes = self.documents(sample.topic, sample.values, headers, ALL)
        keys = self._keys(sample.topic, sample.keys, headers, True)
        whole = Batch(len(texts), {}, keys, stamps, notes)
        return _view(how, Unpacker(how, fields), whole, texts, headers)

    def documents(
        self,
        topic: str,
        values: StringColumn,
        raw_headers: StringColumn,
        paths: Paths,
        may_wait: bool = True,
    ) -> Decoded:
        """The values, with those of the registry's formats as JSON that has at least `paths`."""
        frames = header_column(raw_headers, "__value_schema_id")
        in_header = frames.lengths > 0
        rows = np.flatnonzero(
            in_header | ((first_bytes(values) == 0) & (values.lengths >= FRAME_SIZE))
        )
        if not self._decoder:
            rows = rows[~in_header[rows]]  # they may well be JSON
        if not len(rows):
            return values, {}
        prefixes, bodies = cut(values.take(rows), np.where(in_header[rows], 0, FRAME_SIZE))
        headed = np.flatnonzero(in_header[rows])
        frames = replaced(prefixes, headed, frames.take(rows[headed]))
        if self._decoder:
            subject = topic and f"{topic}-value"
            texts, faults = self._decoder.decode(frames, bodies, paths or ALL, subject, may_wait)
        else:
            texts, faults = refused(len(rows), _NO_REGISTRY)
        return replaced(values, rows, texts), {int(rows[at]): why for at, why in faults.items()}

    def close(self) -> None:
        if self._decoder:
            self._decoder.close()

    def _keys(
        self, topic: str, keys: StringColumn, raw_headers: StringColumn, may_wait: bool
    ) -> StringColumn:
        if not self._decoder:
            return keys
        if topic not in self._key_decoders:
            self._key_decoders[topic] = KeyDecoder(self._decoder, topic and f"{topic}-key")
        frames = header_column(raw_headers, "__key_schema_id")
        return self._key_decoders[topic].decoded(keys, frames, may_wait)


def unpackable(how: Unpacking, texts: StringColumn, notes: dict[int, str]) -> Decoded:
    """The records as `how` needs them: OTLP in Protobuf has no frame that would tell it."""
    if how.format not in OTLP_FORMATS or how.format == OTLP_METRICS:
        return texts, notes
    texts, faults = as_otlp_json(texts, how.format)
    return texts, notes | faults


@lru_cache(maxsize=256)
def _grouped(
    monitors: tuple[Monitor, ...],
) -> tuple[dict[Unpacking, list[Monitor]], dict[Unpacking, Unpacker]]:
    """Monitors that take records apart alike share the work."""
    groups: dict[Unpacking, list[Monitor]] = {}
    for monitor in monitors:
        groups.setdefault(monitor.unpacking, []).append(monitor)
    return groups, {how: Unpacker(how, fields_of(own)) for how, own in groups.items()}


def _view(
    how: Unpacking, unpacker: Unpacker, whole: Batch, texts: StringColumn, headers: StringColumn
) -> Batch:
    texts, notes = unpackable(how, texts, dict(whole.notes))
    found = unpacker.apply(columns_of(texts, notes, headers, unpacker.sources), whole.size)
    records, keys, stamps = found.records, whole.keys, whole.timestamps
    keys = absent(whole.size) if keys is None else keys
    if how.format in CONNECT_FORMATS:
        keys = unwrapped_keys(keys)
    return Batch(
        len(records),
        found.columns,
        keys.take(records),
        None if stamps is None else stamps[records],
        found.notes | notes_at(notes, records),
        records=records,
    )


def columns_of(
    texts: StringColumn, notes: dict[int, str], headers: StringColumn, names: Sequence[str]
) -> dict[str, StringColumn]:
    paths = [name for name in names if name != RAW and not name.startswith(HEADERS)]
    columns = (read_fields(texts, paths) if paths else {}) | ({RAW: texts} if RAW in names else {})
    if notes:
        is_faulty = np.zeros(len(texts), np.bool_)
        is_faulty[list(notes)] = True
        columns = {name: emptied(each, is_faulty, UNDECODABLE) for name, each in columns.items()}
    own = (name for name in names if name.startswith(HEADERS))
    return columns | {name: header_column(headers, name.removeprefix(HEADERS)) for name in own}
