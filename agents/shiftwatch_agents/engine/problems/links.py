"""Whether an incident is a part of a problem.

It is compared with the problem's likely causes, not with all that they take down. So two faults
stay two, though both show in one gateway.
"""

from collections.abc import Sequence
from enum import IntEnum

from shiftwatch_agents.engine.bucketing.blindness import cause_of
from shiftwatch_agents.engine.columns.times import time_of
from shiftwatch_agents.engine.problems.facts import CallGraph
from shiftwatch_agents.engine.problems.ranking import NO_CHANCE, Place, roots_of, signs_of
from shiftwatch_agents.engine.problems.symptoms import Symptom, reach_of

Ranking = Sequence[Place[Symptom]]
_TOGETHER = 5  # buckets between two onsets


class Link(IntEnum):
    """What they have in common. An incident joins the problem to which it has the highest."""

    NONE = 0
    ONSET = 1  # and nothing says that they are apart
    EVENTS = 2  # one of them is all of the other's topic
    TRAFFIC = 3  # one has only gained or lost it, above or below the other
    VALUE = 4
    CALLS = 5
    PLACE = 6


def link(incident: Ranking, problem: Ranking, news: Ranking, graph: CallGraph) -> Link:
    """`news` has all incidents that open at this moment, and the causes of the open problems."""
    own, known, first = roots_of(incident), signs_of(problem), incident[0].lead
    own += [p.lead for p in news if p.is_inferred and any(first in q.signs for q in p.explains)]
    causes = roots_of(problem)
    best = max(
        _link(one, cause, graph)
        for one in own
        for cause in causes
        # What lies below only a lesser cause would not explain the likeliest.
        if cause is causes[0] or not graph.is_above(cause.service, one.service)
    )
    bucket = max(each.bucket for each in (first, *known))
    if not _is_in_reach(first, known, reach_of(bucket), best >= Link.CALLS):
        # A long fault leaves faint traces now and then. A clear one this late is another.
        return best if best >= Link.CALLS and not first.is_clear else Link.NONE
    is_echo = first.is_echo or causes[0].is_echo
    if is_echo and any(_are_in_line(one, other, graph) for one in own for other in known):
        return max(best, Link.TRAFFIC)
    if best > Link.ONSET:
        return best
    together = [each for each in known if abs(first.onset - each.onset) <= _TOGETHER * bucket]
    is_no_chance = together and _is_no_chance(first, causes[0], known, news, best)
    return Link.ONSET if is_no_chance else Link.NONE


def _is_in_reach(new: Symptom, known: Sequence[Symptom], reach: int, is_dependent: bool) -> bool:
    """A fault that gets worse may reach further callers. That says nothing of other places."""
    latest = max(time_of(s.incident.at if is_dependent else s.incident.opened_at) for s in known)
    earliest = min(each.onset for each in known)
    return new.onset <= latest + reach and time_of(new.incident.at) >= earliest - reach


def _is_no_chance(
    new: Symptom, cause: Symptom, known: Sequence[Symptom], news: Ranking, best: Link
) -> bool:
    """Two clear faults may come at once. Many do not, and a faint one is rather a trace."""
    if best == Link.NONE:  # it takes more to overrule the graph
        alike = [each for each in roots_of(news) if each.incident.monitor == new.incident.monitor]
        fresh = sum(each.incident.at == new.incident.at for each in alike)
        scopes = [each.scope for each in alike]
        return fresh > NO_CHANCE and new.scope in scopes and cause.scope in scopes
    at_once = (each for each in signs_of(news) if each.incident.at == new.incident.at)
    places = {frozenset(s.scope.items()) for s in (*at_once, *known) if s.topic == new.topic}
    return len(places) >= NO_CHANCE or not (new.is_clear and cause.is_clear)


def _link(one: Symptom, other: Symptom, graph: CallGraph) -> Link:
    first, second = one.scope.items(), other.scope.items()
    if not (first and second):
        return Link.EVENTS if one.topic == other.topic else Link.ONSET
    if first <= second or second <= first or (one.service and one.service == other.service):
        return Link.PLACE
    if _are_in_line(one, other, graph):
        return Link.CALLS
    if any(value for _, value in first & second):
        return Link.VALUE
    # A graph that has one of two services would have a call between them, too.
    shared = one.scope.keys() & other.scope.keys()
    is_apart = any(each.scope[field] == each.service for each in (one, other) for field in shared)
    is_apart |= bool(one.service and other.service)
    is_apart |= bool(cause_of(one.incident)) != bool(cause_of(other.incident))  # one is blindness
    return Link.ONSET if one.topic == other.topic and not is_apart else Link.NONE


def _are_in_line(one: Symptom, other: Symptom, graph: CallGraph) -> bool:
    if not (one.service and other.service):
        return False
    return one.service in graph.below(other.service) or other.service in graph.below(one.service)
