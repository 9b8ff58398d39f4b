"""Tells a file's format from its bytes, whatever its name."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import islice

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.inputs.files.charsets import marked_encoding, text_blocks
from shiftwatch_agents.inputs.files.delimited import DelimitedTable
from shiftwatch_agents.inputs.files.json_document import open_document
from shiftwatch_agents.inputs.files.json_records import JsonTable, by_braces, by_line, is_one_a_line
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.sheets import open_workbook
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import Table

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REMARKS = re.compile(rb"(?:\s*(?://|#|```)[^\n]*\n)*\s*")
_OBJECT = re.compile(rb"""\{\s*["'}]""")
_ARRAY_OF_OBJECTS = re.compile(rb"\[\s*\{")
_OTHER_ARRAY = re.compile(
    rb'\[\s*(?:[\["\]]|(?:-?[\d.]+(?:[eE][-+]?\d+)?|true|false|null|NaN)\s*[,\]])'
)
_SECOND_OBJECT = re.compile(rb"(?:^\}|^\{.*\})\s*^\{", re.MULTILINE)
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x1a]")
_KNOWN = "CSV, TSV, JSON, JSON Lines, Parquet or xlsx"


def open_table(source: Source, settings: Settings, wanted: Sequence[str]) -> Table:
    """`wanted` names the columns that will be asked for, which helps to find the header."""
    magic = source.start(4096)
    if magic.startswith(b"PAR1") and not magic[4:5].isalnum():
        from shiftwatch_agents.inputs.files.parquet import ParquetTable

        return ParquetTable(source, settings)
    if magic.startswith(_WORKBOOKS):
        return open_workbook(source, settings, wanted)
    is_told = settings.encoding or settings.separator or marked_encoding(magic)
    if not is_told and len(_CONTROLS.findall(magic)) + magic.count(0) / 4 > len(magic) / 16 + 1:
        raise InvalidInput(f"{source.name} is not {_KNOWN}. Export it as one of these.")
    start = b"".join(islice(text_blocks(source, settings, whole_lines=False), 2))
    body = _REMARKS.sub(b"", start, count=1)
    if not start.strip():
        raise InvalidInput(f"{source.name} is empty.")
    if re.match(rb"<(\?xml|!doctype|html)", body, re.IGNORECASE):
        raise InvalidInput(f"{source.name} is XML or HTML, not {_KNOWN}. Export it again.")
    if _ARRAY_OF_OBJECTS.match(body):
        return JsonTable(source, settings, partial(by_braces, source, settings))
    if is_one_a_line(body):
        return JsonTable(source, settings, partial(by_line, source, settings))
    if _OBJECT.match(body) and _SECOND_OBJECT.search(body):
        return JsonTable(source, settings, partial(by_braces, source, settings))
    if _OBJECT.match(body) or _OTHER_ARRAY.match(body):
        return open_document(source, settings, wanted)
    return DelimitedTable(source, settings, wanted)
