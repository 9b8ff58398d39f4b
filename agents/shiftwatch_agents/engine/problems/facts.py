"""What is known beside the incidents: who calls whom, and what was deployed.

Each fact has its event time, and a problem goes only by those before its own time. So it does not
matter how far ahead of the incidents they were read, or whether one is told twice.
"""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from shiftwatch_agents.engine.columns.times import DAY
from shiftwatch_agents.engine.incidents.records import Scope

MOST_CALLS, MOST_DEPLOYS = 10_000, 5_000
_CALLS_LAST = 8 * DAY  # without being seen again; some are made once a week
_MOST_SPANS = 30_000  # that wait for their parent or their child


class Call(msgspec.Struct, tag="call", frozen=True, array_like=True):
    """One service has called another."""

    time: int
    caller: str
    callee: str


class Span(msgspec.Struct, tag="span", frozen=True, array_like=True):
    """Half of a call. The other half may be in any partition."""

    time: int
    service: str
    id: int  # a hash, with that of the trace
    parent: int


class Deployed(msgspec.Struct, tag="deployed", frozen=True, array_like=True):
    """A record of the deploys topic."""

    time: int
    name: str
    scope: Scope


Fact = Call | Span | Deployed


class CallGraph:
    """The calls of one moment. It may have cycles."""

    def __init__(
        self, calls: Mapping[str, Sequence[str]], learnt: Iterable[tuple[str, str]] = ()
    ) -> None:
        self.callees = defaultdict(set, {caller: set(each) for caller, each in calls.items()})
        for caller, callee in learnt:
            self.callees[caller].add(callee)
        self.services = set(self.callees).union(*self.callees.values())
        self._below: dict[str, set[str]] = {}

    def below(self, service: str) -> set[str]:
        """Itself, and all that it depends on."""
        if service not in self._below:
            found, new = set[str](), {service}
            while new:
                found |= new
                new = {callee for each in new for callee in self.callees.get(each, ())} - found
            self._below[service] = found
        return self._below[service]

    def is_above(self, caller: str | None, callee: str | None) -> bool:
        """Whether the one depends on the other, and not the other way round as well."""
        if caller is None or callee is None:
            return False
        return callee in self.below(caller) and caller not in self.below(callee)

    def service_of(self, scope: Scope) -> str | None:
        """Of several that a scope names, the deepest."""
        named = [value for value in scope.values() if value in self.services]
        return min(named, key=lambda each: len(self.below(each)), default=None)

    def between(self, services: set[str]) -> list[tuple[str, str]]:
        """The calls on the ways from some of these services to others."""
        reached = set[str]().union(*map(self.below, services))
        return sorted(
            (caller, callee)
            for caller in reached
            for callee in self.callees.get(caller, ())
            if not services.isdisjoint(self.below(callee))
        )


class Facts(msgspec.Struct):
    """A bounded number of them."""

    calls: dict[tuple[str, str], tuple[int, int]] = {}  # the first and the last time of each
    deploys: list[Deployed] = []  # in time order
    spans: dict[int, Span] = {}  # by their id, the oldest first
    orphans: dict[int, Span] = {}  # by their parent's
    pruned: int = 0  # the day on which the calls last were

    def add(self, fact: Fact) -> bool:
        """False if there is no room for it."""
        if isinstance(fact, Call):
            return self._add_call(fact)
        if isinstance(fact, Span):
            return self._add_span(fact)
        if fact not in self.deploys_between(fact.time, fact.time + 1):
            bisect.insort(self.deploys, fact, key=lambda d: (d.time, d.name, [*d.scope.values()]))
            del self.deploys[:-MOST_DEPLOYS]
        return True

    def calls_before(self, time: int) -> list[tuple[str, str]]:
        """Those that were in use then."""
        spans = self.calls.items()
        return [call for call, (first, last) in spans if first < time < last + _CALLS_LAST]

    def deploys_between(self, start: int, stop: int) -> list[Deployed]:
        """The earliest first."""
        ends = (bisect.bisect_left(self.deploys, at, key=lambda d: d.time) for at in (start, stop))
        return self.deploys[slice(*ends)]

    def _add_call(self, call: Call) -> bool:
        pair, time = (call.caller, call.callee), call.time
        if pair not in self.calls and len(self.calls) >= MOST_CALLS:
            if self.pruned != time // DAY:
                self.calls = {k: v for k, v in self.calls.items() if time < v[1] + _CALLS_LAST}
                self.pruned = time // DAY
            if len(self.calls) >= MOST_CALLS:
                return False
        first, last = self.calls.get(pair, (time, time))
        self.calls[pair] = min(first, time), max(last, time)
        return True

    def _add_span(self, span: Span) -> bool:
        parent, child = self.spans.get(span.parent), self.orphans.pop(span.id, None)
        self.spans[span.id] = span
        if not parent:
            self.orphans[span.parent] = span
        for waiting in (self.spans, self.orphans):
            if len(waiting) > _MOST_SPANS:
                for key in list(waiting)[: _MOST_SPANS // 2]:
                    del waiting[key]
        has_room = True
        for one, other in ((parent, span), (span, child)):
            if one and other and one.service != other.service:
                time = max(one.time, other.time)
                has_room &= self._add_call(Call(time, one.service, other.service))
        return has_room
