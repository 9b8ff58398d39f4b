"""Finds the source files that a kernel draws on: for helpers, constants and intrinsics alike.

It follows names through definitions and imports. So an edit to a file that is imported, but of
which the kernel uses nothing, costs no compilation.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

_EVERYTHING = "*"
Name = tuple[str, str]  # a module, and one of its global names


class _Module(NamedTuple):
    imported: dict[str, Name]
    uses: dict[str, set[str]]  # for each name that it defines, the names in that definition


def modules_behind(functions: Iterable[Any]) -> set[str]:
    """The project's modules that define `functions`, or anything that they lead to."""
    functions = [getattr(function, "py_func", function) for function in functions]
    found = {function.__module__ for function in functions}
    own = ("shiftwatch", *(module.partition(".")[0] for module in found))
    waiting = [(each.__module__, name) for each in functions for name in _names_in(each.__code__)]
    seen: set[Name] = set()
    while waiting:
        module, name = entry = waiting.pop()
        if entry in seen or not module.startswith(own) or not source_of(module):
            continue
        seen.add(entry)
        imported, uses = _read(module)
        if name in imported:
            waiting.append(imported[name])
        elif name in uses:
            found.add(module)
            waiting += [(module, used) for used in uses[name]]
        else:
            waiting.append((f"{module}.{name}", _EVERYTHING))  # `from package import module`
    return found


@cache
def source_of(module: str) -> bytes:
    """Empty if the module is not loaded, or has no Python file."""
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return Path(path).read_bytes() if path.endswith(".py") else b""


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


@cache
def _read(module: str) -> _Module:
    imported: dict[str, Name] = {}
    uses: dict[str, set[str]] = {}
    loose: set[str] = set()  # any statement outside a definition may change any constant
    for statement in ast.parse(source_of(module)).body:
        if isinstance(statement, ast.ImportFrom):
            relative = "." * statement.level + (statement.module or "")
            origin = resolve_name(relative, sys.modules[module].__package__)
            imported |= {each.asname or each.name: (origin, each.name) for each in statement.names}
        elif isinstance(statement, ast.Import):
            imported |= {e.asname or e.name: (e.name, _EVERYTHING) for e in statement.names}
        else:
            names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                uses[statement.name] = {name.id for name in names}
            else:
                loose.update(name.id for name in names)
                uses |= {name.id: loose for name in names if isinstance(name.ctx, ast.Store)}
    uses[_EVERYTHING] = {*imported, *uses}
    return _Module(imported, uses)
