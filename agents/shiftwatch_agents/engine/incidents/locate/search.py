"""Finds the few scopes that explain the most."""

from collections.abc import Callable

import numpy as np

from shiftwatch_agents.engine.incidents import constants
from shiftwatch_agents.engine.incidents.locate.evidence import Evidence
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.incidents.rules import NONE

INSIDE = 0.95  # a scope lies inside others that have more than this share of its traffic
_STARTS, _MOST_STEPS = 3, 4  # they bound the work


def explanation(evidence: Evidence, is_first: np.ndarray) -> list[int]:
    """Scopes that together explain the most, beginning with one that `is_first` allows.

    Faults in several places can make a scope that holds them all look best. So the search also
    starts from narrower scopes, and from all the values of one column that depart.
    """
    scores = np.where(is_first & evidence.is_odd, evidence.scores, -np.inf)
    ranked = [
        int(each) for each in np.argsort(-scores, kind="stable")[:_STARTS] if scores[each] > 0
    ]
    if not ranked:
        return []
    starts = [[scope] for scope in ranked] + [siblings(evidence, scores)]
    best, best_total = list[int](), 0.0
    for start in starts:
        plan, total = _completed(evidence, start)
        if total > constants.CONSTANTS.clearly_better * best_total:
            best, best_total = plan, total
    return widened(evidence, best, ranked[0])


def siblings(evidence: Evidence, first_scores: np.ndarray) -> list[int]:
    """The values of one column share no part, so their scores add up."""
    best, scores = np.zeros(0, np.int64), evidence.scores
    for column in evidence.members.T:
        scopes = np.flatnonzero(np.bincount(column[column != NONE], minlength=1))
        scopes = scopes[(scores[scopes] > 0) & evidence.is_odd[scopes]]
        if (first_scores[scopes] > 0).any() and scores[scopes].sum() > scores[best].sum():
            best = scopes
    return best[np.lexsort((-scores[best], -first_scores[best]))].tolist()


def _completed(evidence: Evidence, start: list[int]) -> tuple[list[int], float]:
    plan, total = list(start), float(evidence.scores[start].sum())
    for _ in range(_MOST_STEPS):
        scores = np.where(evidence.is_odd, evidence.without(plan).scores, -np.inf)
        for scope in plan[:_MOST_STEPS]:  # what is around one is no second fault
            scores = np.where(around(evidence, scope), -np.inf, scores)
        if scores[best := int(scores.argmax())] <= 0:
            break
        plan, total = [*plan, best], total + float(scores[best])
    return plan, total


def around(evidence: Evidence, scope: int) -> np.ndarray:
    """Whether each scope holds this one."""
    inside = evidence.total(evidence.traffic * evidence.holds([scope]))
    return inside > INSIDE * inside[scope]


def widened(evidence: Evidence, plan: list[int], best: int) -> list[int]:
    """A fault is seldom even, so its parts may fit better than the scope that they make up.

    That is so if they are most of the `best` single scope, or if the rest of a wider scope is
    what departs most clearly next. A wide fault lifts all traffic a little, so that is no such one.
    """
    first = best if evidence.shares(plan)[best] > constants.CONSTANTS.most_of else plan[0]
    for _ in range(_MOST_STEPS):
        scores = np.where(evidence.is_odd, evidence.without([first]).scores, -np.inf)
        scores[evidence.members[:, 0].max()] = -np.inf
        wider = int(scores.argmax())
        if (
            scores[wider] <= 0
            or not around(evidence, first)[wider]
            or around(evidence, wider)[first]
        ):
            break
        first = wider
    is_held = evidence.shares([first]) > INSIDE
    return [first, *(scope for scope in plan if not is_held[scope])]


def overlapping(evidence: Evidence, scopes: list[int]) -> np.ndarray:
    """The scopes that hold a tenth of these scopes' traffic, or have a tenth of theirs in them."""
    is_in = evidence.holds(scopes)
    shared, whole = evidence.total(evidence.traffic * is_in), evidence.total(evidence.traffic)
    if (evidence.members[:, 0] == NONE).any():  # a crowded bucket does not say where keys are
        return whole > 0
    return shared > 0.1 * np.minimum(whole, evidence.traffic[is_in].sum())


def is_clearly_better(score: float, former: float) -> bool:
    """Whether one name should take the place of another."""
    given = constants.CONSTANTS
    return score > given.renaming * former + 2 * given.penalty


def rival(
    evidence: Evidence, scope: int, others: list[int], name_of: Callable[[int], Scope]
) -> Scope | None:
    """The first of `others` that explains about as much, and is no mere variant of the name."""
    name = name_of(scope).items()
    for other in others:
        is_variant = name <= name_of(other).items() or name >= name_of(other).items()
        if not (is_variant or is_clearly_better(evidence.scores[scope], evidence.scores[other])):
            return name_of(other)
    return None
