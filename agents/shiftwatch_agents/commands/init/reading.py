"""Takes a sample of a topic or a file, in the format that it turns out to have."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.json_fields import WHOLE_VALUE, is_list
from shiftwatch_agents.engine.columns.operations import filled
from shiftwatch_agents.engine.columns.points import HEADS
from shiftwatch_agents.engine.columns.strings import UNDECODABLE, StringColumn
from shiftwatch_agents.engine.columns.unpacking import (
    CONNECT_FORMATS,
    LINE_FORMATS,
    OTLP_FORMATS,
    OTLP_METRICS,
    Unpacking,
    detected_format,
)
from shiftwatch_agents.inputs.decoding import RecordDecoder
from shiftwatch_agents.inputs.files.cells import tidied, without_markers
from shiftwatch_agents.inputs.files.file_types import open_table, text_start
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.unpacked import UnpackedTable, unpacked
from shiftwatch_agents.inputs.formats import RegistryConfig
from shiftwatch_agents.inputs.inspection import field_names, format_of
from shiftwatch_agents.inputs.topics.sampling import Sample

MOST_BYTES = 32 * 2**20  # of a topic. One record of OTLP may be thousands of rows.
_MOST_FIELDS, _MOST_CELLS, _LONGEST_CELL = 200, 8_000_000, 500


class Sampled(NamedTuple):
    """A row for each event."""

    unpacking: Unpacking
    columns: dict[str, StringColumn]
    is_whole: bool
    partitions: np.ndarray
    keys: StringColumn | None = None  # a topic's
    timestamps: np.ndarray | None = None


def from_topic(sample: Sample, registry: RegistryConfig | None, given: Unpacking) -> Sampled:
    if not len(sample.values):
        raise InvalidInput(
            f"The topic {sample.topic} has no records, so there is nothing to make a config from."
            " Wait for some, or give a file of them."
        )

    def read(how: Unpacking) -> Sampled:
        names = _wanted(
            how, field_names(decoder, sample.topic, how, sample.values, sample.raw_headers)
        )
        rows = decoder.rows(sample, how, names)
        if rows.notes and all((each.types == UNDECODABLE).all() for each in rows.fields.values()):
            advice = "" if registry or how.is_used else " Give it with --schema-registry."
            cause = next(iter(rows.notes.values()))
            raise InvalidInput(f"No record of {sample.topic} can be read: {cause}.{advice}")
        partitions = sample.partitions[rows.records]
        columns, is_whole = dict(rows.fields), sample.is_whole_topic
        return Sampled(how, columns, is_whole, partitions, rows.keys, rows.timestamps)

    with closing(RecordDecoder(registry)) as decoder:
        return _looked_into(read, given if given.is_used else Unpacking(format_of(sample.values)))


def from_file(source: Source, settings: Settings, given: Unpacking) -> Sampled:
    def read(how: Unpacking) -> Sampled:
        table = unpacked(open_table(source, settings, (), [how]), how)
        how = table.unpacking if isinstance(table, UnpackedTable) else how
        if not table.names:
            raise InvalidInput(f"{source.name} has no fields. {table.describe_columns()}")
        names, blocks, count, is_whole = _wanted(how, table.names), [], 0, True
        for rows in table.read(names):
            if not (is_whole := count * len(names) < _MOST_CELLS):
                break
            blocks.append(
                {n: c.shortened(_LONGEST_CELL).compacted() for n, c in rows.columns.items()}
            )
            count += len(rows)
        if not count:
            raise InvalidInput(f"{source.name} has no rows below its header.")
        columns = {
            name: StringColumn.concatenate([each[name] for each in blocks]) for name in names
        }
        for name in columns.keys() - {HEADS}:
            columns[name] = without_markers(tidied(columns[name]), settings.missing)
        return Sampled(how, columns, is_whole, np.zeros(count, np.int64))

    # Otherwise an envelope would be read as the table.
    found = None if given.is_used else detected_format([text_start(source, settings)])
    return _looked_into(read, Unpacking(found) if found in OTLP_FORMATS else given)


def _wanted(how: Unpacking, names: Sequence[str]) -> list[str]:
    return [*(names[:_MOST_FIELDS] or [WHOLE_VALUE]), *[HEADS] * (how.format == OTLP_METRICS)]


def _looked_into(read: Callable[[Unpacking], Sampled], how: Unpacking) -> Sampled:
    """Some formats show only in the fields: an envelope, or a log shipper's line."""
    sampled = read(how)
    how, tops = sampled.unpacking, {name.partition(".")[0] for name in sampled.columns}
    if not how.is_used and tops == {WHOLE_VALUE} and is_list(sampled.columns[WHOLE_VALUE]).all():
        return read(Unpacking(each="."))
    if not how.is_used and tops == {"schema", "payload"}:
        sampled = read(how := Unpacking("connect"))
        tops = {name.partition(".")[0] for name in sampled.columns}
    if {"op", "source"} <= tops and (how.format in CONNECT_FORMATS or tops & {"before", "after"}):
        return read(how._replace(format="debezium"))
    for name, texts in () if how.is_used else sampled.columns.items():
        lines = texts.take(np.flatnonzero(filled(texts))[:50]).to_bytes()
        if (
            name
            and filled(texts).mean() > 0.9
            and (found := detected_format(lines)) in LINE_FORMATS
        ):
            return read(Unpacking(found, line=name))
    return sampled
