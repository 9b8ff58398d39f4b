"""Compiles what a worker may need with any config. The Dockerfile runs this module."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from shiftwatch.internal import method_names
from shiftwatch_agents.config import load_config
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.unpacking import FORMATS, OTLP_METRICS
from shiftwatch_agents.engine.kinds import KINDS, LEVEL, RATE
from shiftwatch_agents.web.page.search import first_matches
from shiftwatch_agents.worker.lifecycle.warm_up import warm_up


def _monitors() -> Iterator[dict[str, Any]]:
    """Each setting that brings kernels of its own stands in one of them."""
    for kind in KINDS:
        yield from ({"kind": kind, "method": method} for method in method_names(kind))
        yield {"kind": kind, "key": [], "incidents": True}
        yield {"kind": kind, "key": ["a", "b"], "time": "at", "incidents": {"by": ["c", "d"]}}
    yield {"kind": RATE.name, "out_of": "all", "incidents": True}
    yield {"kind": RATE.name, "out_of": "all", "counter": True, "incidents": True}
    yield {"kind": RATE.name, "match": "x", "where": {"a": {"min": 1}}, "silence": True}
    yield {"kind": LEVEL.name, "options": {"quantile": 0.9}, "incidents": {"quantile": 0.9}}
    yield {"kind": LEVEL.name, "each": "items", "unit": "ms", "expire_after": "1h"}
    yield from ({"kind": LEVEL.name, "format": each, "key": "a"} for each in FORMATS)
    yield {"kind": LEVEL.name, "format": OTLP_METRICS, "key": "a", "incidents": {"quantile": 0.9}}


def compile_all() -> None:
    """Warms up for a config that has everything."""
    monitors = {f"m{n}": {"value": "value", **each} for n, each in enumerate(_monitors())}
    settings = {"monitors": monitors, "schema_registry": {"url": "http://localhost"}}  # never asked
    with TemporaryDirectory() as folder:
        (path := Path(folder) / "config.yml").write_text(yaml.safe_dump(settings))
        warm_up(load_config(path, on_kafka=False))
    first_matches(StringColumn.of(["key"]), b"k", None, 1)  # a worker leaves it to a search


if __name__ == "__main__":
    compile_all()
