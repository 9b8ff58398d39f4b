"""A text file in any encoding, as blocks of UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

import numpy as np

from shiftwatch.internal import InvalidInput
from shiftwatch_agents.inputs.files.code_pages import guess_code_page
from shiftwatch_agents.inputs.files.settings import Settings, quoted
from shiftwatch_agents.inputs.files.source import Source

MAX_ROW_BYTES = 16 * 2**20
BLOCK_BYTES = 2 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STRAY = re.compile("[\udc80-\udcff]")  # how `surrogateescape` shows bytes that are not UTF-8
_SOUND = re.compile("[^\x00-\x7f\udc80-\udcff]")


def text_blocks(source: Source, settings: Settings, whole_lines: bool = True) -> Iterator[bytes]:
    """Without `whole_lines`, a line of any length is cut after a comma."""
    chunks = source.chunks(BLOCK_BYTES)
    first = next(chunks, b"")
    encoding = marked_encoding(first) or settings.encoding
    chunks = chain([first], chunks)
    if encoding and encoding != "utf-8":
        chunks = _transcoded(chunks, encoding, source, settings)
    guesser = _Guesser(source.name, settings, is_utf8=encoding is not None)
    for number, block in enumerate(_blocks(chunks, source.name, whole_lines)):
        yield guesser.utf8(block if number else block.removeprefix(codecs.BOM_UTF8))


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == 10))  # far quicker than `count`


def too_long(name: str, line: int) -> InvalidInput:
    return InvalidInput(
        f"{name}, line {line:,}: A row may have at most {MAX_ROW_BYTES // 2**20} MiB."
        " Check that its quotes and brackets close, or shorten it."
    )


def marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2], start[1:400:2]
    if 0 not in even and odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if 0 not in odd and even.count(0) > len(even) / 2 else None


def _transcoded(
    chunks: Iterator[bytes], encoding: str, source: Source, settings: Settings
) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for chunk in chain(chunks, [b""]):
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError as error:
            raise InvalidInput(
                f"{source.name} is not {encoding} ({error}). Check --encoding."
            ) from None
        if "\ufffd" in text:
            settings.note("encoding", f"Some bytes are not {encoding}. Check --encoding.")
        yield text.encode(errors="replace")


def _blocks(chunks: Iterator[bytes], name: str, whole_lines: bool) -> Iterator[bytes]:
    rest, line = b"", 1
    for chunk in chunks:
        text, held = rest + chunk, b""
        if b"\r" in text:
            if text.endswith(b"\r"):  # its line feed may come with the next chunk
                text, held = text[:-1], b"\r"
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1 or (0 if whole_lines else text.rfind(b",") + 1)
        if (text.find(b"\n") if b"\n" in text else len(text)) > MAX_ROW_BYTES:
            raise too_long(name, line)
        rest = text[end:] + held
        if end:
            line += count_lines(text)
            yield text[:end]
    if rest:
        yield rest.removesuffix(b"\r") + b"\n"


class _Guesser:
    """Takes text for UTF-8 until a byte says otherwise."""

    def __init__(self, name: str, settings: Settings, is_utf8: bool) -> None:
        self._name, self._settings, self._is_utf8 = name, settings, is_utf8
        self._code_page: str | None = None

    def utf8(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        if not self._code_page:
            try:
                block.decode()
                self._is_utf8 = True
                return block
            except UnicodeDecodeError:
                text = block.decode(errors="surrogateescape")
            strays = len(_STRAY.findall(text))
            if self._is_utf8 or len(_SOUND.findall(text)) > 2 * strays or strays < 4:
                return self._mended(text)
            self._code_page = guess_code_page(block, self._name, self._settings)
        return block.decode(self._code_page, "replace").encode()

    def _mended(self, text: str) -> bytes:
        def western(stray: re.Match[str]) -> str:
            return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")

        at = next(_STRAY.finditer(text)).start()
        near = _STRAY.sub(western, text[max(text.rfind("\n", 0, at) + 1, at - 20) : at + 20])
        self._settings.note(
            "encoding",
            f"Some bytes are not UTF-8, and were read as cp1252: {quoted(near.splitlines()[0])}."
            " If that is wrong, give --encoding.",
        )
        return _STRAY.sub(western, text).encode()
