"""Which of the places that are odd is likeliest to be the cause.

| One place explains another if                          | Because                            |
|--------------------------------------------------------|------------------------------------|
| it lies inside the other                               | a part shows in the whole          |
| the other depends on it                                | failures and delays travel upward  |
| it calls the other, which only gained or lost traffic  | traffic travels downward           |
| the graph has not both, and it was clearly odd first   | a cause comes before its effect    |

Nothing explains what began well before it, and a faint sign does not explain a far larger one.
Places that nothing explains come first, and of those the one that explains the most.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.problems.facts import CallGraph

NO_CHANCE = 3  # places that fail together
_SAME_ONSET = 2  # buckets; an onset is only an estimate
_FAINT = 0.5  # of the other's size
_ECHO_WEIGHT = 0.25
_MOST_PLACES = 200  # that are compared with each other


@dataclass(frozen=True, kw_only=True)
class Sign:
    """One monitor's finding in one scope."""

    scope: Scope
    service: str | None  # in the call graph
    factor: float  # between the value and the usual one; at least 1
    is_clear: bool = True
    is_echo: bool = False  # a change of traffic or a lighter load, which any fault nearby brings
    has_stopped: bool = False  # its traffic has
    is_new_version: bool = False  # it names a deployed version, whose siblings are better
    onset: int = 0
    bucket: int = 0

    @property
    def size(self) -> float:
        """It grows slowly, so that no one monitor outweighs several."""
        return math.log1p(math.log(self.factor))

    @property
    def weight(self) -> float:
        """How much it says."""
        weight = self.size * (1 + self.is_clear) * (1 + self.is_new_version)
        return weight * _ECHO_WEIGHT if self.is_echo else weight


@dataclass(eq=False)
class Place:
    """The signs of one scope, the weightiest first."""

    signs: list[Sign]
    is_echo: bool
    weight: float
    is_inferred: bool = False  # from its callers; the signs are those of one of them
    explains: list["Place"] = field(default_factory=list)
    explained_by: list["Place"] = field(default_factory=list)

    @property
    def lead(self) -> Sign:
        """The one that says most."""
        return self.signs[0]

    def explain(self, other: "Place") -> None:
        """Notes that it does."""
        self.explains.append(other)
        other.explained_by.append(self)

    @property
    def score(self) -> float:
        """Its weight, with that of all it explains."""
        return self.weight + sum(each.weight for each in self.explains)


class Standing(NamedTuple):
    """The lower, the likelier."""

    is_echo: bool
    is_explained: bool
    doubt: float


def standing(place: Place) -> Standing:
    """An echo leads only if there is nothing else."""
    return Standing(place.is_echo, bool(place.explained_by), -place.score)


def rank(signs: Iterable[Sign], graph: CallGraph) -> list[Place]:
    """The likeliest cause first."""
    grouped: dict[frozenset[tuple[str, str]], list[Sign]] = {}
    for sign in sorted(signs, key=lambda sign: (sign.is_echo, -sign.weight)):
        grouped.setdefault(frozenset(sign.scope.items()), []).append(sign)
    places = [Place(own, own[0].is_echo, sum(s.weight for s in own)) for own in grouped.values()]
    if silent := _silent_service(places, graph):
        silent.is_echo = False
    for one, other in permutations(places[:_MOST_PLACES], 2):
        if _explains(one, other, graph):
            one.explain(other)
    if unseen := _common_callee(places, graph):
        places.append(unseen)
    return sorted(places, key=standing)


def _silent_service(places: Sequence[Place], graph: CallGraph) -> Place | None:
    """A dead service reports nothing. But if several stop side by side, their caller has failed."""
    stopped = [p for p in places if p.lead.service and any(s.has_stopped for s in p.signs)]
    top = [
        p
        for p in stopped
        if not any(graph.is_above(q.lead.service, p.lead.service) for q in stopped)
    ]
    return top[0] if len(top) == 1 else None


def _common_callee(places: Sequence[Place], graph: CallGraph) -> Place | None:
    """A database may have no monitor. Most of its callers do not fail at once by chance."""
    roots = [p for p in places if p.lead.service and not (p.is_echo or p.explained_by)]
    callees = Counter(
        c for s in {p.lead.service for p in roots} for c in graph.callees.get(s or "", ())
    )
    callee, count = min(callees.items(), key=lambda each: (-each[1], each[0]), default=("", 0))
    if count < NO_CHANCE or 2 * count <= sum(callee in each for each in graph.callees.values()):
        return None
    above = [p for p in places if not p.is_echo and graph.is_above(p.lead.service, callee)]
    if not above:
        return None
    lead = above[0].lead
    scope = {field: callee for field, value in lead.scope.items() if value == lead.service}
    place = Place([replace(lead, scope=scope, service=callee)], False, 0, is_inferred=True)
    for each in above:
        place.explain(each)
    return place


def _explains(one: Place, other: Place, graph: CallGraph) -> bool:
    cause, effect = one.lead, other.lead
    if one.is_echo and not other.is_echo:
        return False
    if not effect.scope:
        return True
    lead_time, slack = effect.onset - cause.onset, _SAME_ONSET * max(cause.bucket, effect.bucket)
    if not cause.is_clear and (cause.size < _FAINT * effect.size or lead_time < -slack):
        return False
    if effect.scope.items() < cause.scope.items():
        return True
    if not (cause.service and effect.service):
        is_wider = cause.scope.items() < effect.scope.items()
        return cause.is_clear and lead_time > slack and not is_wider
    if other.is_echo:
        return graph.is_above(cause.service, effect.service)
    return graph.is_above(effect.service, cause.service) and (
        lead_time >= -slack or not effect.is_clear
    )
