"""Which OpenTelemetry metrics a monitor reads, and whether its kind suits them."""

import numpy as np

from shiftwatch_agents.commands.check.wording import listed
from shiftwatch_agents.engine.columns import points
from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted

_FLOWS = ("", "delta ", "cumulative ", "cumulative up-and-down ")
_MOST_NAMES = 8


def metrics_used(monitor: Monitor, view: Batch) -> tuple[list[tuple[str, str]], list[str]]:
    """Facts and advice, as `Trial` has them."""
    sieve = Sieve(monitor.name, view, monitor.number_style)
    sieve.keep_where(monitor.where)
    rows = np.flatnonzero(sieve.usable & (view.fields[points.HEADS].lengths > 0))
    heads = points.heads_at(view.fields[points.HEADS], rows)
    sorts = set(zip(heads["type"].tolist(), heads["flow"].tolist(), strict=True))
    words = ", ".join(_FLOWS[flow] + points.TYPES[of_type] for of_type, flow in sorted(sorts))
    facts = [("points", f"{words}; {len(np.unique(heads['series'])):,} series")]
    advice, kind, names = [], monitor.kind, view.fields["name"].take(rows).distinct()[1]
    if len(names) > 1 and "name" not in (monitor.value_field, *(monitor.key_fields or ())):
        advice.append(
            f"It mixes {counted(len(names), 'metric')}: {listed(names, _MOST_NAMES)}."
            " Choose one with `where: {name: ...}`."
        )
    if kind.takes_quantile and (points.SUM, points.CUMULATIVE) in sorts:
        advice.append("A running total only rises. To watch its growth, use `kind: volume`.")
    are_states = all(flow in (points.INSTANT, points.UP_AND_DOWN) for _, flow in sorts)
    if kind.is_total and monitor.value_field and are_states and not monitor.config.counter:
        advice.append("These points say how much there is, not how much came. Use `kind: level`.")
    if kind.is_share and not (are_states or monitor.is_weighed):
        advice.append("Each point counts once. With `incidents`, it counts what it has counted.")
    return facts, advice
