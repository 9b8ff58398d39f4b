"""Puts one HTML document together, with everything inside it."""

import base64
import hashlib
import html
from collections.abc import Sequence
from pathlib import Path

import msgspec

from shiftwatch_agents.engine.kinds import KINDS

_HERE = Path(__file__).parent
_SCRIPTS = (
    "uplot/uPlot.iife.min.js", "text.js", "zone.js", "address.js", "plot-data.js", "plot-marks.js",
    "chart.js", "key-card.js", "cards.js", "incident-card.js", "timeline.js", "call-graph.js",
    "problem-card.js", "board.js",
)  # fmt: skip
_STYLES = ("uplot/uPlot.min.css", "base.css", "parts.css", "incidents.css", "problems.css")

_TEMPLATE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{title}</title>
<link rel="icon" href="data:image/svg+xml;base64,{icon}">
<style>{style}</style>
</head>
<body>
{body}
<noscript><p>The charts need JavaScript. Turn it on for this page.</p></noscript>
<script id="data" type="application/json">{data}</script>
<script>{script}</script>
</body>
</html>
"""


def document(title: str, body: Path, scripts: Sequence[Path], data: object = None) -> str:
    """Its policy lets the browser run this script and this style alone, and load nothing."""
    licence = f"/* uPlot is under this licence:\n{_joined([_HERE / 'uplot/LICENSE'])}*/\n"
    script = licence + _kinds() + _joined([*(_HERE / name for name in _SCRIPTS), *scripts])
    style = _joined([_HERE / name for name in _STYLES])
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)};"
        " img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    return _TEMPLATE.format(
        policy=policy,
        title=html.escape(title),
        icon=base64.b64encode((_HERE / "icon.svg").read_bytes()).decode(),
        style=style,
        body=_joined([body]),
        # Without a "<", no key can end the element that holds it.
        data=msgspec.json.encode(data).decode().replace("<", "\\u003c"),
        script=script,
    )


def write_report(path: Path | str, name: str, body: Path, data: dict[str, object]) -> None:
    """Of the source `name`. The script that lays `data` out stands beside `body`."""
    title = name.encode(errors="replace").decode()  # a file's name need not be UTF-8
    scripts, data = [body.with_suffix(".js")], data | {"title": title}
    Path(path).write_bytes(document(f"{title} · Shiftwatch", body, scripts, data).encode())


def _kinds() -> str:
    traits = {
        name: {
            "isShare": kind.is_share,
            "isTotal": kind.is_total,
            "hasCategories": kind.has_categories,
        }
        for name, kind in KINDS.items()
    }
    return f"const KINDS = {msgspec.json.encode(traits).decode()};\n"


def _joined(files: Sequence[Path]) -> str:
    return "\n".join(file.read_text(encoding="utf-8") for file in files)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
