"""A text file, as blocks of UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.engine.phrases import quoted
from shiftwatch_agents.inputs.encoding import encoding_of
from shiftwatch_agents.inputs.files.settings import Settings
from shiftwatch_agents.inputs.files.source import Source

MAX_ROW_BYTES = 16 * 2**20
BLOCK_BYTES = 2 * 2**20

_SAMPLED_BYTES = 1024  # few, so that a broken character further on mars only its own cell
_PLAIN = bytes(range(1, 128))
_FOREIGN = re.compile(r"[^\x00-\x7f]")


def text_blocks(source: Source, settings: Settings, whole_lines: bool = True) -> Iterator[bytes]:
    """Without `whole_lines`, a line of any length is cut after a comma."""
    rest, line = b"", 1
    for chunk in utf8_chunks(source, settings):
        text, held = rest + chunk, b""
        if b"\r" in text:
            if text.endswith(b"\r"):  # its line feed may come with the next chunk
                text, held = text[:-1], b"\r"
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1 or (0 if whole_lines else text.rfind(b",") + 1)
        if (text.find(b"\n") if b"\n" in text else len(text)) > MAX_ROW_BYTES:
            raise too_long(source.name, line)
        rest = text[end:] + held
        if end:
            line += count_lines(text)
            yield text[:end]
    if rest:
        yield rest.removesuffix(b"\r") + b"\n"


def utf8_chunks(source: Source, settings: Settings) -> Iterator[bytes]:
    """Plain ASCII is passed on as it is. What first follows it shows the encoding."""
    chunks = source.chunks(BLOCK_BYTES)
    for chunk in chunks:
        if settings.encoding or not chunk.isascii() or 0 in chunk:
            chunk += next(chunks, b"")  # it may end inside its first such character
            plain = len(chunk) - len(chunk.lstrip(_PLAIN))
            encoding = settings.encoding or encoding_of(chunk[: plain + _SAMPLED_BYTES])
            yield from _decoded(chain([chunk], chunks, [b""]), encoding, source, settings)
        else:
            yield chunk


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == 10))  # far quicker than `count`


def too_long(name: str, line: int) -> InvalidInput:
    return InvalidInput(
        f"{name}, line {line:,}: A row may have at most {MAX_ROW_BYTES // 2**20} MiB."
        " Check that its quotes and brackets close, or shorten it."
    )


def _decoded(
    chunks: Iterator[bytes], encoding: str, source: Source, settings: Settings
) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    is_guess = not (settings.encoding or encoding.startswith("utf"))
    for number, chunk in enumerate(chunks):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise InvalidInput(
                f"{source.name} is not {encoding} ({error}). Check --encoding."
            ) from None
        if is_guess and (found := _FOREIGN.search(text)):
            note = f"The file is not UTF-8, and was read as {encoding}: {_near(text, found.end())}"
            settings.note("encoding", f"{note}. If that is wrong, give --encoding.")
        if (at := text.find("\ufffd")) >= 0:
            note = f"Some bytes are not {encoding}: {_near(text, at)}. Check --encoding."
            settings.note("encoding", note)
        yield (text if number else text.removeprefix("\ufeff")).encode(errors="replace")


def _near(text: str, at: int) -> str:
    return quoted(text[max(text.rfind("\n", 0, at) + 1, at - 20) : at + 20].splitlines()[0])
