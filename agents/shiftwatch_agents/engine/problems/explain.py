"""Puts what `explain` finds in the order that a call graph gives."""

from collections.abc import Iterator, Sequence

import numpy as np

from shiftwatch_agents.engine.incidents.explain import comparison_at, explain
from shiftwatch_agents.engine.incidents.locate.comparison import Comparison
from shiftwatch_agents.engine.incidents.records import Candidate
from shiftwatch_agents.engine.incidents.rules import NONE, TINY
from shiftwatch_agents.engine.incidents.scopes.frame import Frame
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.problems.facts import CallGraph
from shiftwatch_agents.engine.problems.ranking import Sign, rank, signs_of

_ODD = 5  # standard deviations; real series have heavy tails
_MOST_CANDIDATES = 10
_DECILES_APART = 2.56  # the first and the ninth, in standard deviations


def explain_by_calls(
    monitor: Monitor, sums: Sequence[bytes], at: int, graph: CallGraph
) -> list[Candidate]:
    """The odd services come first, the likeliest cause before those that it would explain."""
    found = explain(monitor, sums, at)
    if not graph.services or monitor.kind.has_categories:
        return found
    odd = {
        sign.service: (sign, own) for sign, own in _odd(*comparison_at(monitor, sums, at), graph)
    }
    ordered = []
    for sign in signs_of(rank((sign for sign, _ in odd.values()), graph)):
        # A part of the service, such as one version, may fit better than all of it.
        parts = (each for each in found if graph.service_of(each.scope) == sign.service)
        best = next(parts, odd[sign.service][1])
        ordered.append(Candidate(best.scope, best.observed, best.expected))
    # A fault that is in no one service, such as a zone's, is not the graph's to explain.
    if not ordered or (found and found[0].scope and not graph.service_of(found[0].scope)):
        return found
    scopes = [each.scope for each in ordered]
    others = (Candidate(c.scope, c.observed, c.expected) for c in found if c.scope not in scopes)
    return [*ordered, *others][:_MOST_CANDIDATES]


def _odd(
    frame: Frame, comparison: Comparison, graph: CallGraph
) -> Iterator[tuple[Sign, Candidate]]:
    """Each service against its own past, since some are far steadier than others."""
    measure, cells = frame.measure, frame.cells
    buckets = np.unique(cells["bucket"], return_inverse=True)[1]
    side = measure.settings.side
    singles = [n for n, subset in enumerate(frame.subsets) if len(subset) == 1]
    for column in (*singles, len(frame.subsets)):
        codes, firsts = np.unique(comparison.members[:, column], return_index=True)
        for code, first in zip(codes.tolist(), firsts.tolist(), strict=True):
            scope = frame.name(cells[first], column) if code != NONE else {}
            if len(scope) != 1 or not (service := graph.service_of(scope)):
                continue
            is_in = comparison.members[:, column] == code
            x, n = (np.bincount(buckets, cells[name] * is_in) for name in "xn")
            z = _departure(x, np.ones(len(x)) if measure.is_volume else n, frame)
            if (z * side if side else abs(z)) > _ODD:
                is_echo = measure.is_volume or (measure.is_level and z < 0)
                sign = Sign(scope=scope, service=service, factor=abs(z) / _ODD, is_echo=is_echo)
                yield sign, Candidate(scope, *comparison.values(is_in))


def _departure(x: np.ndarray, n: np.ndarray, frame: Frame) -> float:
    """Of the last bucket, in standard deviations."""
    if not n[-1] or not n[:-1].any():
        return 0.0
    low, usual, high = np.quantile(x[:-1][n[:-1] > 0] / n[:-1][n[:-1] > 0], [0.1, 0.5, 0.9])
    variance = ((high - low) / _DECILES_APART) ** 2
    if not frame.measure.is_level:  # a count varies by chance, even if it has not yet
        rarer = min(usual, 1 - usual) if frame.measure.kind.is_share else 0.0
        variance = max(variance, (rarer * n[-1] + 0.25) / n[-1] ** 2)
    return float((x[-1] / n[-1] - usual) / np.sqrt(max(variance, TINY)))
