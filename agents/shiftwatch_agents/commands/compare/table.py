"""The results of one monitor, for a terminal."""

from collections.abc import Sequence

from shiftwatch_agents.commands.compare.trial import Result
from shiftwatch_agents.engine.kinds import Kind
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.engine.printable import printable

_HEADINGS = ("Method", "Changes", "Loss", "Events/s", "Bytes/key", "Options")


def table(kind: Kind, results: Sequence[Result]) -> str:
    """The method with the lowest loss comes first."""
    first = results[0]
    rows = [_HEADINGS, *map(_cells, sorted(results, key=lambda result: result.loss or 0))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), options]).rstrip()
        for name, *figures, options in rows
    ]
    size = f"{counted(first.events, 'event')}, {counted(first.keys, 'key')}"
    if first.loss is None:
        note = "There is no loss, because no key has a second event."
    else:
        note = f"Loss: the {kind.loss_name} of a key's estimate on its next event; lower is better."
    return "\n".join([f"{printable(first.monitor)} ({kind.name}): {size}", "", *lines, "", note])


def _cells(result: Result) -> tuple[str, ...]:
    speed = result.events_per_second
    return (
        result.method,
        f"{result.changes:,}",
        "-" if result.loss is None else f"{result.loss:#.4g}".rstrip("."),
        "-" if speed is None else f"{float(f'{speed:.2g}'):,.0f}",
        f"{result.bytes_per_key:,}",
        " ".join(f"{name}={value}" for name, value in result.options.items()),
    )
