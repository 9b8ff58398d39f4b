"""A file's bytes, unpacked, and readable more than once."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from shiftwatch.internal import InvalidInput

_PACKINGS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGED = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile)
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Source:
    """`share_read` is how far the latest reading has come, from 0 to 1."""

    def __init__(self, name: str, path: Path, stack: ExitStack) -> None:
        self.name, self._path, self._stack = name, path, stack
        self.share_read = 0.0

    def chunks(self, size: int) -> Iterator[bytes]:
        with self._open() as (file, unpacked):
            total = max(os.fstat(file.fileno()).st_size, 1)
            while chunk := unpacked.read(size):
                self.share_read = file.tell() / total
                yield chunk

    def start(self, size: int) -> bytes:
        return next(self.chunks(size), b"")

    def unpacked_path(self) -> Path:
        """For formats that are not read from front to back."""
        with self._open() as (file, unpacked):
            return self._path if unpacked is file else _spool(unpacked, self._stack)

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        try:
            with self._path.open("rb") as file, self._unpack(file) as unpacked:
                yield file, unpacked
        except _DAMAGED as error:
            raise InvalidInput(
                f"{self.name} is damaged or cut short ({error}). Copy or export it again."
            ) from None
        except OSError as error:
            raise InvalidInput(f"Cannot read {self.name}: {error.strerror or error}.") from None

    def _unpack(self, file: IO[bytes]) -> Any:
        magic = file.read(10)
        file.seek(0)
        for pattern, unpack in _PACKINGS.items():
            if re.match(pattern, magic):
                return unpack(file)
        if not magic.startswith(b"PK\x03\x04"):
            return file
        archive = zipfile.ZipFile(file)
        members = [name for name in archive.namelist() if not re.search("/$|^__MACOSX", name)]
        if _WORKBOOK_PARTS.intersection(members):
            file.seek(0)
            return file
        if len(members) != 1:
            raise InvalidInput(f"{self.name} holds {len(members)} files. Unpack it, and name one.")
        try:
            return archive.open(members[0])
        except RuntimeError as error:  # a password, or a rare compression
            raise InvalidInput(f"Cannot open {self.name} ({error}). Unpack it first.") from None


@contextmanager
def open_source(file: str) -> Iterator[Source]:
    """`-` is standard input. Like any pipe, it is first copied to a temporary file."""
    name, path = "standard input" if file == "-" else file, Path(file)
    with ExitStack() as stack:
        try:
            if file == "-":
                if sys.stdin.isatty():
                    raise InvalidInput("Standard input is a terminal. Pipe a file in, or name one.")
                path = _spool(sys.stdin.buffer, stack)
            elif not stat.S_ISREG(path.stat().st_mode):
                with path.open("rb") as pipe:
                    path = _spool(pipe, stack)
        except OSError as error:
            raise InvalidInput(f"Cannot read {name}: {error.strerror}.") from None
        yield Source(name, path, stack)


def _spool(stream: IO[bytes], stack: ExitStack) -> Path:
    path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="shiftwatch-"))) / "input"
    with path.open("wb") as copy:
        shutil.copyfileobj(stream, copy, 2**20)
    return path
