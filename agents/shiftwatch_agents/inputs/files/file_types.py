"""Tells a file's format from its bytes, whatever its name."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import islice

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.columns.unpacking import AS_IT_IS, Unpacking
from shiftwatch_agents.inputs.files.delimited import DelimitedTable
from shiftwatch_agents.inputs.files.json_document import open_document
from shiftwatch_agents.inputs.files.json_records import JsonTable, by_braces, by_line, is_one_a_line
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.sheets import open_workbook
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import Table
from shiftwatch_agents.inputs.files.text import MAX_ROW_BYTES, text_blocks, utf8_chunks
from shiftwatch_agents.inputs.files.unpacked import LineTable, detected, unpacked

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REMARKS = re.compile(rb"(?:\s*(?://|#|```)[^\n]*\n)*\s*")
_OBJECT = re.compile(rb"""\{\s*["'}]""")
_ARRAY_OF_OBJECTS = re.compile(rb"\[\s*\{")
_OTHER_ARRAY = re.compile(
    rb'\[\s*(?:[\["\]]|(?:-?[\d.]+(?:[eE][-+]?\d+)?|true|false|null|NaN)\s*[,\]])'
)
_SECOND_OBJECT = re.compile(rb"(?:^\}|^\{.*\})\s*^\{", re.MULTILINE)
_CONTROLS = re.compile(r"[\x01-\x08\x0e-\x1a]")
_KNOWN = "CSV, TSV, JSON, JSON Lines, Parquet, xlsx or a text log"


def open_table(
    source: Source, settings: Settings, wanted: Sequence[str], own: Sequence[Unpacking] = ()
) -> Table:
    """`wanted` names the columns that will be asked for, which helps to find the header.

    `own` is how each monitor of a config unpacks records. The flags count for those that do not.
    """
    flags = settings.unpacking
    given = [each if each.is_used else flags for each in own] or [flags]
    if all(each.reads_raw_text for each in given):
        return unpacked(LineTable(source, settings), flags)
    return unpacked(_open(source, settings, wanted, any(each.is_used for each in given)), flags)


def _open(source: Source, settings: Settings, wanted: Sequence[str], is_unpacked: bool) -> Table:
    magic = source.start(4096)
    if magic.startswith(b"PAR1") and not magic[4:5].isalnum():
        from shiftwatch_agents.inputs.files.parquet import ParquetTable

        return ParquetTable(source, settings)
    if magic.startswith(_WORKBOOKS):
        return open_workbook(source, settings, wanted)
    text = next(utf8_chunks(source, settings), b"")[: 2**14].decode(errors="ignore")[:4096]
    is_told = settings.encoding or settings.separator
    if not is_told and len(_CONTROLS.findall(text)) + text.count("\0") / 4 > len(text) / 16 + 1:
        raise InvalidInput(f"{source.name} is not {_KNOWN}. Export it as one of these.")
    start = _start(source, settings)
    body = _REMARKS.sub(b"", start, count=1)
    if not start.strip():
        raise InvalidInput(f"{source.name} is empty.")
    if re.match(rb"<(\?xml|!doctype|html)", body, re.IGNORECASE):
        raise InvalidInput(f"{source.name} is XML or HTML, not {_KNOWN}. Export it again.")
    is_given = is_unpacked or settings.separator or settings.header is not None
    found = AS_IT_IS if is_given else detected(body, wanted)
    if found.is_used:
        settings.note(
            "format", f"The file was read as {found.format}.", f"`format: {found.format}`"
        )
    if found.reads_raw_text:
        return unpacked(LineTable(source, settings), found)
    return unpacked(
        _text_table(source, settings, wanted, body, is_unpacked or found.is_used), found
    )


def text_start(source: Source, settings: Settings) -> bytes:
    """Empty for Parquet and workbooks."""
    is_binary = source.start(4).startswith((b"PAR1", *_WORKBOOKS))
    return b"" if is_binary else next(utf8_chunks(source, settings), b"").lstrip()


def _start(source: Source, settings: Settings) -> bytes:
    """Two blocks. If they begin an object, then enough to show whether a second one follows."""
    blocks = text_blocks(source, settings, whole_lines=False)
    start = b"".join(islice(blocks, 2))
    is_object = _OBJECT.match(_REMARKS.sub(b"", start, count=1))
    while is_object and not _SECOND_OBJECT.search(start) and (block := next(blocks, None)):
        start, was_enough = start + block, len(start) > MAX_ROW_BYTES
        if was_enough:
            break
    return start


def _text_table(
    source: Source, settings: Settings, wanted: Sequence[str], start: bytes, is_unpacked: bool
) -> Table:
    if _ARRAY_OF_OBJECTS.match(start):
        return JsonTable(source, settings, partial(by_braces, source, settings))
    if is_one_a_line(start):
        return JsonTable(source, settings, partial(by_line, source, settings))
    if _OBJECT.match(start) and _SECOND_OBJECT.search(start):
        return JsonTable(source, settings, partial(by_braces, source, settings))
    if _OBJECT.match(start) or _OTHER_ARRAY.match(start):
        return open_document(source, settings, wanted, is_unpacked)
    return DelimitedTable(source, settings, wanted)
