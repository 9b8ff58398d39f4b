"""Numba's way from Python to LLVM code, less the work that kernels have no use for.

Kernels are loops over numbers. They have no closures, comprehensions, `with` or `literal_unroll`.
"""

from functools import cache
from types import BuiltinFunctionType
from typing import Any

from numba.core import compiler, types, typing
from numba.core.compiler_machinery import PassManager
from numba.core.registry import cpu_target
from numba.extending import models, register_model

_NEEDLESS_PASSES = {
    "AnnotateTypes",
    "FindLiterallyCalls",
    "InlineClosureLikes",
    "InlineInlinables",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}


class _Passes(PassManager):
    def _runPass(self, index: int, step: Any, state: Any) -> None:
        """Without numba's report on each pass, which spells out every record's fields."""
        step.analysis = self._analysis
        step.run_pass(state)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        # That one marks where each variable ends, which only reference counts need.
        needless = _NEEDLESS_PASSES | (set() if self.state.flags.nrt else {"IRLegalization"})
        passes = _Passes("kernel")
        for step, words in compiler.DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step.__name__ not in needless:
                passes.add_pass(step, words)
        passes.finalize()
        return [passes]


class _Builtin(types.Function):
    """Such as `+` or `min`. Numba would search all its forms anew at each use, several times."""

    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._known: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, args: Any, kws: Any) -> Any:
        if not kws and (known := self._known.get(tuple(args))):
            return known
        signature: Any = super().get_call_type(context, args, kws)
        # What gives an array is compiled apart for the callers that count references.
        if not kws and not isinstance(signature.return_type, types.Array):
            self._known[tuple(args)] = signature
        return signature


register_model(_Builtin)(models.OpaqueModel)


class _Typing(typing.Context):
    """Numba's one context, but with builtins that remember."""

    def __init__(self) -> None:
        self.__dict__ = cpu_target.typing_context.__dict__

    def resolve_value_type(self, value: Any) -> Any:
        known = isinstance(value, BuiltinFunctionType) and self._lookup_global(value)
        if type(known) is types.Function:
            return _builtin(known)
        return super().resolve_value_type(value)

    def resolve_function_type(self, func: Any, args: Any, kws: Any) -> Any:
        if isinstance(func, _Builtin):
            return func.get_call_type(self, args, kws)
        return super().resolve_function_type(func, args, kws)


@cache
def _builtin(function: Any) -> _Builtin:
    return _Builtin(function.templates)


_typing = cache(_Typing)


def lower(function: Any, given: tuple[Any, ...], allocates: bool, library: Any) -> Any:
    """Puts the function's code into `library`, with no wrapper. Returns numba's result."""
    # Numba compiles its own functions anew for each set of flags, so there are only two.
    options = {"nopython": True, "error_model": "numpy", "_nrt": allocates}
    flags: Any = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, options)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    pipeline = _Compiler(_typing(), cpu_target.target_context, library, given, None, flags, {})
    context = pipeline.state.targetctx  # a copy for this function, and fresh
    context.typing_context, context.refresh = _typing(), lambda: None
    return pipeline.compile_extra(function)
