"""The rules of docs/how-it-works/architecture.md that import-linter cannot state."""

import ast
import graphlib
import re
from pathlib import Path

import grimp

from shiftwatch_agents.engine.kinds import KINDS

AGENTS = Path(__file__).parents[1] / "agents" / "shiftwatch_agents"


def test_no_file_is_part_of_an_import_cycle():
    graph = grimp.build_graph("shiftwatch", "shiftwatch_agents", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_only_the_kinds_know_their_names():
    name = f"[\"'](?:{'|'.join(KINDS)})[\"']"
    constant = rf"(?:{'|'.join(KINDS).upper()})\b"
    tests_a_name = re.compile(rf"(?:==|!=| in| is| not) *[(\[{{]?(?:None, )?(?:{name}|{constant})")
    files = {*AGENTS.rglob("*.py"), *AGENTS.rglob("*.js")} - {*AGENTS.glob("engine/kinds/*")}
    assert all(map(tests_a_name.search, ['if kind != "mix":', "kind is LEVEL", "== RATE.name"]))
    assert [file.name for file in files if tests_a_name.search(file.read_text("utf-8"))] == []


def test_public_classes_and_functions_of_the_engine_and_the_worker_are_described():
    bare = [
        f"{file.relative_to(AGENTS)}:{node.name}"
        for package in ("engine", "worker")
        for file in (AGENTS / package).rglob("*.py")
        for node in ast.parse(file.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef)
        and not node.name.startswith("_")
        and not ast.get_docstring(node)
    ]
    assert bare == []
