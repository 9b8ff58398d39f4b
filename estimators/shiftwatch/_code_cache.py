"""Keeps a kernel's compiled code on disk.

Numba's own cache watches only the file that defines a function, so a kernel would keep running
the old code of a helper from another file. It also reads no folder that it cannot write to, and
takes code only from the very same model of processor.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import llvmlite
import numba
from numba.core.registry import cpu_target
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs

from shiftwatch._sources import modules_behind, source_of

_COMPILERS = ("shiftwatch._compile", "shiftwatch._front_end", "shiftwatch._linking", __name__)


class CodeCache:
    """A folder for each kind of processor, and in it a file for each kernel and use."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load(self, use: object) -> Any:
        """None if nothing is stored, or nothing that can be read."""
        for root in _roots(self._function.__code__.co_filename):
            for folder in _suitable_folders(root):
                with suppress(OSError, EOFError, pickle.UnpicklingError):
                    stored_use, code = pickle.loads((folder / self._name(use)).read_bytes())
                    if stored_use == use:
                        return code
        return None

    def save(self, use: object, code: object) -> None:
        """Without a place to write to, the next start compiles again."""
        folder = _roots(self._function.__code__.co_filename)[-1] / _own_folder()
        with suppress(OSError):
            folder.mkdir(exist_ok=True)
            _write(folder / "processor", "\n".join(_processor()).encode())
            _write(folder / self._name(use), dumps((use, code)))

    def _name(self, use: object) -> str:
        return f"{self._function.__name__}.{_hash((self._origin, use))}.nbc"

    @cached_property
    def _origin(self) -> object:
        """All that decides the code, and no path or time, so that a cache may be copied."""
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        modules = {*_COMPILERS, *modules_behind([function, *filter(callable, enclosed)])}
        return (
            (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__),
            (function.__module__, function.__qualname__, function.__code__.co_firstlineno),
            [getattr(each, "__qualname__", None) or repr(each) for each in enclosed],
            [_digest(module) for module in sorted(modules)],
        )


@cache
def _roots(source: str) -> list[Path]:
    """The places to read from. They end with the first that can be written to, if one can."""
    user = AppDirs("numba", appauthor=False).user_cache_dir
    chosen, roots = numba.config.CACHE_DIR, []  # type: ignore[attr-defined]
    for place in filter(None, (chosen, Path(source).parent / "__pycache__", user)):
        roots.append(Path(place))
        with suppress(OSError):
            roots[-1].mkdir(parents=True, exist_ok=True)
            TemporaryFile(dir=place).close()
            break
    return roots


def _processor() -> tuple[str, str, str]:
    """Its platform, model and features."""
    return cpu_target.target_context.codegen().magic_tuple()


@cache
def _own_folder() -> str:
    return f"kernels-{_hash(_processor())}"


@cache
def _suitable_folders(root: Path) -> list[Path]:
    return [root / _own_folder(), *_portable_folders(root)]


def _portable_folders(root: Path) -> Iterator[Path]:
    """Code for the model `generic`, as in an image, runs wherever its features are."""
    own_platform, _, own_features = _processor()
    for file in sorted(root.glob("kernels-*/processor")):
        with suppress(OSError, ValueError):
            platform, model, features = file.read_text().split("\n")
            lacking = set(features.split(",")) - {"", *own_features.split(",")}
            if (platform, model) == (own_platform, "generic") and not lacking:
                yield file.parent


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, since other processes read and write meanwhile."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(source_of(module)).hexdigest()
