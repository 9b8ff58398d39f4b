"""Compiles a kernel in two steps, so that no work is done twice.

Numba optimises every function, wraps it for Python and makes machine code of it, and then does it
all again within each caller. Here a kernel first becomes a `Part`: plain LLVM code. Only what
Python calls is linked with its parts, optimised and turned into machine code.
"""

from copy import copy
from functools import cache
from typing import Any, NamedTuple
from uuid import uuid4

from llvmlite import binding as llvm
from numba.core import compiler, typing
from numba.core.codegen import JITCodeLibrary
from numba.core.environment import Environment
from numba.core.registry import cpu_target

from shiftwatch._front_end import lower


class Part(NamedTuple):
    """One kernel for one list of argument types. It stands in for one of numba's libraries."""

    description: Any
    modules: tuple[bytes, ...]  # the bitcode of all that it calls, callees first, and its own
    has_dynamic_globals: bool  # addresses in this process, so it cannot be stored

    @property
    def signature(self) -> Any:
        return typing.signature(self.description.restype, *self.description.argtypes)


class _Unlinked(JITCodeLibrary):
    is_inlined = False

    def add_ir_module(self, module: Any) -> None:
        for each in module.functions:
            if self.is_inlined and each.blocks and not each.linkage:
                each.attributes.add("alwaysinline")
        super().add_ir_module(module)

    def add_linking_library(self, library: Any) -> None:
        self._linking_libraries.append(library)

    def _optimize_functions(self, module: Any) -> None:
        """Only so far that there is little to store and to link."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        # These drop the addresses of the kernels that it calls, which could not be stored.
        passes.add_aggressive_dce_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(module, self._codegen._pass_builder())


def compile_part(function: Any, given: tuple[Any, ...], options: dict[str, Any]) -> Part:
    library = _Unlinked(cpu_target.target_context.codegen(), function.__qualname__)
    library.is_inlined = options["forceinline"]
    description = lower(function, given, options["_nrt"], library).fndesc
    description.typemap = description.calltypes = None  # large, and of no more use
    code = library.get_function(description.mangled_name)
    # Numba's names have counters of one process, and parts from several may meet.
    code.name = description.mangled_name = f"{code.name}.{uuid4().hex}"
    for each in library.get_defined_functions():
        if each.linkage == llvm.Linkage.external:
            each.linkage = "linkonce_odr"  # dropped once nothing calls it
    library._finalize_dynamic_globals()
    callees = library._linking_libraries
    modules = dict.fromkeys(module for callee in callees for module in _modules(callee))
    is_dynamic = any([library._dynamic_globals, *(each.has_dynamic_globals for each in callees)])
    return Part(description, (*modules, library._final_module.as_bitcode()), is_dynamic)


def _modules(callee: Any) -> tuple[bytes, ...]:
    return callee.modules if isinstance(callee, Part) else (_bitcode(callee),)


@cache
def _bitcode(library: Any) -> bytes:
    return library._get_module_for_linking().as_bitcode()


def link_for_python(part: Part, options: dict[str, Any]) -> Any:
    """Returns numba's `CompileResult`."""
    description = copy(part.description)
    description.env_name += f".{uuid4().hex}"  # the wrapper's Python objects are its own
    environment = Environment.from_fndesc(description)
    cpu_target.target_context.refresh()
    context = cpu_target.target_context.subtarget(
        enable_nrt=options["_nrt"], environment=environment, fndesc=description
    )
    library = context.codegen().create_library(description.qualname)
    library.enable_object_caching()
    with context.push_code_library(library):
        context.create_cpython_wrapper(library, description, environment, None, options["nogil"])
    for module in reversed(part.modules):  # the linker takes only what is already called
        library._final_module.link_in(llvm.parse_bitcode(module))
    return compiler.compile_result(
        typing_context=context.typing_context,
        target_context=context,
        entry_point=context.get_executable(library, description, environment),
        signature=part.signature,
        objectmode=False,
        lifted=(),
        fndesc=description,
        library=library,
        environment=environment,
    )
