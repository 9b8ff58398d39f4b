"""Compiles kernels with numba and caches the machine code on disk.

Numba's own cache watches only the file that defines a function, so a kernel would keep running
the old code of a helper from another file. Ours is keyed by every file that it may draw on.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast, overload

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.dispatcher import Dispatcher

from shiftwatch._sources import modules_behind, source_of

F = TypeVar("F", bound=Callable[..., Any])

# A numpy record, or an array of them, as a kernel sees it: fields are attributes.
Record = Any


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, allocates: bool = True, **numba_options: Any) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, allocates: bool = True, **numba_options: Any) -> Any:
    """Compile on first use. `allocates=False` drops reference counting, which hot loops feel."""

    def compile_lazily(function: F) -> F:
        options: dict[str, Any] = {"error_model": "numpy", "_nrt": allocates, **numba_options}
        dispatcher = numba.njit(**options)(function)
        if isinstance(dispatcher, Dispatcher):
            try:
                dispatcher._cache = _SourceKeyedCache(function)  # type: ignore[attr-defined]
            except RuntimeError:  # no writable folder: compile at every start instead
                return cast(F, dispatcher)
        return cast(F, dispatcher)

    return compile_lazily(function) if function else compile_lazily


class _FilesNamedByKey(IndexDataCacheFile):
    """Numba numbers its files, so two processes that compile at once could swap their code."""

    def save(self, key: Any, data: Any) -> None:
        name = self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:16], 16))
        self._save_data(name, data)
        self._save_index({**self._load_index(), key: name})


class _SourceKeyedCache(FunctionCache):
    _py_func: Any

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _FilesNamedByKey(self._cache_path, self._impl.filename_base, stamp)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        enclosed = [cell.cell_contents for cell in self._py_func.__closure__ or ()]
        modules = {__name__, *modules_behind([self._py_func, *filter(callable, enclosed)])}
        names = tuple(getattr(each, "__qualname__", None) or repr(each) for each in enclosed)
        return sig, codegen.magic_tuple(), names, tuple(_digest(name) for name in sorted(modules))


@cache
def _digest(module: str) -> str:
    return hashlib.sha256(source_of(module)).hexdigest()
