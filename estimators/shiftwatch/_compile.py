"""`kernel`: a function that numba compiles on first use, and whose code is kept on disk."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, overload

import numba
from numba.core import event, types, typing
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from shiftwatch._code_cache import CodeCache
from shiftwatch._linking import Part, compile_part, link_for_python

F = TypeVar("F", bound=Callable[..., Any])

# A numpy record, or an array of them, as a kernel sees it: fields are attributes.
Record = Any


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(
    *, allocates: bool = ..., nogil: bool = ..., forceinline: bool = ...
) -> Callable[[F], F]: ...
def kernel(
    function: Any = None,
    /,
    *,
    allocates: bool = True,
    nogil: bool = False,
    forceinline: bool = False,
) -> Any:
    """`allocates=False` drops reference counting, which hot loops feel. The rest is as in numba."""

    def compile_lazily(function: Any) -> Any:
        options = {"nopython": True, "_nrt": allocates, "nogil": nogil, "forceinline": forceinline}
        is_off = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
        return function if is_off else _Kernel(function, options)

    return compile_lazily(function) if function else compile_lazily


class _Kernel(CPUDispatcher):
    _cache_hits: Any
    overloads: Any

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options)
        self._stored = CodeCache(function)
        self._parts: dict[tuple[Any, ...], Part] = {}

    @global_compiler_lock
    def compile(self, given: tuple[Any, ...]) -> Any:
        """Numba calls this when Python passes arguments of new types."""
        if given not in self.overloads:
            if stored := self._stored.load(("python", given)):
                rtsys.initialize(self.targetctx)
                result: Any = CompileResult._rebuild(self.targetctx, *stored)
                self._cache_hits[given] += 1
            else:
                details = {"dispatcher": self, "args": given, "return_type": None}
                with event.trigger_event("numba:compile", data=details), _no_collections():
                    result = link_for_python(self._part(given), self.targetoptions)
                    if not result.library.has_dynamic_globals:
                        self._stored.save(("python", given), result._reduce())
            self.add_overload(result)
        return self.overloads[given].entry_point

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba calls this to type a call from another kernel."""
        parameters, given = self.fold_argument_types(args, kws)
        # Or each constant that is passed, and each counter's first value, would get its own code.
        given = tuple(map(types.unliteral, given))
        name, signature = self.py_func.__name__, self._part(given).signature
        return typing.make_concrete_template(name, name, [signature]), parameters, given, {}

    def get_overload(self, given: Any) -> Any:
        """The key under which numba finds the code for such a call."""
        return self._part(tuple(given)).description

    def _part(self, given: tuple[Any, ...]) -> Part:
        if given not in self._parts:
            if not (part := self._stored.load(("part", given))):
                part = compile_part(self.py_func, given, self.targetoptions)
                if not part.has_dynamic_globals:
                    self._stored.save(("part", given), part)
            self.targetctx.insert_user_function(part.description, part.description, [part])
            self._parts[given] = part
        return self._parts[given]


@contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects, and the collector would walk them over and over."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
