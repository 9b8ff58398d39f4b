"""Which of the places that are odd is likeliest to be the cause.

| One place explains another if                          | Because                            |
|--------------------------------------------------------|------------------------------------|
| it lies inside the other                               | a part shows in the whole          |
| the other depends on it                                | failures and delays travel upward  |
| it calls the other, which only gained or lost traffic  | traffic travels downward           |
| the graph has not both, and it was clearly odd first   | a cause comes before its effect    |

No service explains a clear fault that began well before its own, and no faint sign a far larger
one. Places that nothing explains come first, and of those the one that explains the most.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any, Generic, Self, TypeVar

from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.problems.facts import CallGraph

NO_CHANCE = 3  # places that fail together
_SAME_ONSET = 2  # buckets; an onset is only an estimate
_FAINT = 0.5  # of the other's size
_ECHO_WEIGHT = 0.25
_DEPLOY_WEIGHT = 1.25  # enough to settle a tie; most deploys are harmless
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
    follows_deploy: bool = False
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
        weight *= _DEPLOY_WEIGHT if self.follows_deploy else 1
        return weight * _ECHO_WEIGHT if self.is_echo else weight


S = TypeVar("S", bound=Sign)


@dataclass(eq=False)
class Place(Generic[S]):
    """The signs of one scope, the weightiest first."""

    signs: list[S]
    is_echo: bool
    weight: float
    is_inferred: bool = False  # from its callers; its sign is borrowed from one of them
    explains: list[Self] = field(default_factory=list)
    explained_by: list[Self] = field(default_factory=list)

    @property
    def lead(self) -> S:
        """The sign that says most."""
        return self.signs[0]

    @property
    def tier(self) -> tuple[bool, bool]:
        """The lower, the likelier. An echo leads only if there is nothing else."""
        return self.is_echo, bool(self.explained_by)

    @property
    def score(self) -> float:
        """Its weight, with that of all it explains."""
        return self.weight + sum(each.weight for each in self.explains)

    def explain(self, other: Self) -> None:
        """Notes that it does."""
        self.explains.append(other)
        other.explained_by.append(self)


def rank(signs: Iterable[S], graph: CallGraph) -> list[Place[S]]:
    """The likeliest cause first."""
    grouped: dict[frozenset[tuple[str, str]], list[S]] = {}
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
    return sorted(places, key=lambda place: (place.tier, -place.score))


def roots_of(ranking: Sequence[Place[S]]) -> list[S]:
    """The leading signs of the places that could be the cause."""
    return [each.lead for each in ranking if each.tier == ranking[0].tier]


def signs_of(ranking: Sequence[Place[S]]) -> list[S]:
    """All that were seen."""
    return [sign for place in ranking if not place.is_inferred for sign in place.signs]


def _silent_service(places: Sequence[Place[S]], graph: CallGraph) -> Place[S] | None:
    """A dead service reports nothing. But if several stop side by side, their caller has failed."""
    stopped = [p for p in places if p.lead.service and any(s.has_stopped for s in p.signs)]
    services = [each.lead.service for each in stopped]
    top = [p for p in stopped if not any(graph.is_above(s, p.lead.service) for s in services)]
    return top[0] if len(top) == 1 else None


def _common_callee(places: Sequence[Place[S]], graph: CallGraph) -> Place[S] | None:
    """A database may have no monitor. All its callers, or most of many, do not fail by chance."""
    roots = [p.lead for p in places if p.lead.service and not any(p.tier)]
    newest = max((each.onset for each in roots), default=0)
    hit = {each.service or "" for each in roots if newest - each.onset <= _SAME_ONSET * each.bucket}
    counts = Counter(callee for each in hit for callee in graph.callees.get(each, set()) - hit)
    for callee, count in sorted(counts.items(), key=lambda each: (-each[1], each[0])):
        callers = sum(callee in each for each in graph.callees.values())
        above = [p for p in places if not p.is_echo and graph.is_above(p.lead.service, callee)]
        if above and (count == callers > 1 or (count >= NO_CHANCE and 2 * count > callers)):
            lead = above[0].lead
            scope = {field: callee for field, value in lead.scope.items() if value == lead.service}
            place = Place([replace(lead, scope=scope, service=callee)], False, 0, is_inferred=True)
            for each in above:
                place.explain(each)
            return place
    return None


def _explains(one: Place[Any], other: Place[Any], graph: CallGraph) -> bool:
    cause: Sign = one.lead
    effect: Sign = other.lead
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
    is_in_time = lead_time >= -slack or not effect.is_clear
    return is_in_time and graph.is_above(effect.service, cause.service)
