"""Whether an incident is a part of a problem.

It is compared with the problem's likely causes, not with all that they take down. So two faults
stay two, though both show in one gateway.
"""

from collections.abc import Sequence
from enum import IntEnum

from shiftwatch_agents.engine.problems.facts import CallGraph
from shiftwatch_agents.engine.problems.ranking import NO_CHANCE
from shiftwatch_agents.engine.problems.symptoms import Symptom, reach_of, time_of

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


def link(
    new: Sequence[Symptom],
    causes: Sequence[Symptom],
    known: Sequence[Symptom],
    beside: Sequence[Symptom],
    graph: CallGraph,
) -> Link:
    """`new` are the incident's likely causes. `known` are all of the problem's symptoms, and
    `beside` those of all incidents that open at this moment.
    """
    onset, bucket = new[0].onset, max(each.bucket for each in (*new, *known))
    reach = reach_of(bucket)
    # What lies below some lesser cause would not explain the likeliest, so it is another fault.
    pairs = [(one, other) for one in new for other in causes]
    pairs = [(a, b) for a, b in pairs if b is causes[0] or not graph.is_above(b.service, a.service)]
    best = max(_link(one, other, graph) for one, other in pairs)
    # A fault that gets worse may reach further callers. That says nothing of other places.
    news = max(
        time_of(s.incident.at if best >= Link.CALLS else s.incident.opened_at) for s in known
    )
    if onset > news + reach or time_of(new[0].incident.at) < min(s.onset for s in known) - reach:
        # A long fault leaves faint traces now and then. A clear one this late is news.
        return best if best >= Link.CALLS and not new[0].is_clear else Link.NONE
    if new[0].is_echo or causes[0].is_echo or new[0].has_stopped:
        is_near = any(_are_in_line(one, other, graph) for one in new for other in known)
        best = max(best, Link.TRAFFIC if is_near else Link.NONE)
    if best == Link.ONSET:
        # Two clear faults may come at once by chance. A faint sign is rather a trace of the other.
        places = {
            frozenset(each.scope.items())
            for each in (*beside, *known)
            if each.topic == new[0].topic
        }
        is_likely = len(places) >= NO_CHANCE or not (new[0].is_clear and causes[0].is_clear)
        is_together = any(abs(onset - each.onset) <= _TOGETHER * bucket for each in known)
        return best if is_likely and is_together else Link.NONE
    return best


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
    # Once the graph has one of them, it would have the call between them, too.
    is_apart = any(
        sign.service
        and any(
            sign.scope[field] == sign.service for field in sign.scope.keys() & rest.scope.keys()
        )
        for sign, rest in ((one, other), (other, one))
    )
    is_apart |= bool(one.service and other.service)
    return Link.ONSET if one.topic == other.topic and not is_apart else Link.NONE


def _are_in_line(one: Symptom, other: Symptom, graph: CallGraph) -> bool:
    if not (one.service and other.service):
        return False
    return one.service in graph.below(other.service) or other.service in graph.below(one.service)
