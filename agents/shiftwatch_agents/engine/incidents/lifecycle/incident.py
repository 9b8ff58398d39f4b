"""One incident: its scopes, and what is told of it."""

import math
from copy import copy

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents.lifecycle.member import Member, is_worse
from shiftwatch_agents.engine.incidents.locate.trails import trails
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import Candidate, IncidentRecord, Scope, Severity
from shiftwatch_agents.engine.incidents.rules import GAUSSIAN, SHARE
from shiftwatch_agents.engine.incidents.scopes.state import SEEN
from shiftwatch_agents.engine.incidents.score.state import TRAIL

_KEPT = 0.8  # of `lately`, from one bucket to the next
_SETTLING = 6  # buckets that a step takes to show in full
_CHART_POINTS = 360


class Tally(msgspec.Struct, array_like=True):
    """Sums over some buckets."""

    x: float = 0.0
    n: float = 0.0
    e: float = 0.0

    def add(self, other: "Tally", kept: float = 1.0) -> None:
        """Keeps a share of what it held."""
        self.x, self.n = self.x * kept + other.x, self.n * kept + other.n
        self.e = self.e * kept + other.e

    @property
    def values(self) -> tuple[float, float]:
        """The observed and the expected."""
        return self.x / (self.n or 1.0), self.e / (self.n or 1.0)

    @property
    def departure(self) -> float:
        """The one less the other."""
        return (self.x - self.e) / (self.n or 1.0)


class Point(msgspec.Struct, array_like=True):
    """A point of a chart: `buckets` buckets from `first` on."""

    first: int
    buckets: int
    tally: Tally
    deviation: float  # of an ordinary one of its buckets


def tallies(model: Model, rows: list[int], bucket: int) -> list[Tally]:
    """Of these scopes together in one of the latest buckets, by channel."""
    trail, trailed = model.arrays.trail, model.arrays.scopes["trailed"]
    found = [Tally() for _ in range(trail.shape[1])]
    for row in rows:
        points = trail[row, :, bucket % TRAIL].tolist() if bucket <= trailed[row] else []
        for tally, (value, n, expected, _) in zip(found, points, strict=False):
            tally.add(Tally(value * n, n, expected * n))
            tally.n = min(tally.n, 1.0) if model.measure.is_volume else tally.n
    return found


def totals(model: Model, rows: list[int], first: int, last: int) -> list[Tally]:
    """The same for several buckets."""
    found = []
    for channel in range(model.arrays.trail.shape[1]):
        x, n, e = (each.sum(axis=0) for each in trails(model, rows, channel, first, last))
        n = np.minimum(n, 1) if model.measure.is_volume else n
        found.append(Tally(float(x.sum()), float(n.sum()), float(e.sum())))
    return found


class Incident(msgspec.Struct, kw_only=True):
    """Times are bucket numbers. Lists of tallies are by channel."""

    id: str
    members: list[Member]
    started: int
    opened: int
    severity: Severity = "warning"
    lately: list[Tally] = []
    worst: list[Tally] = []  # `lately`, when it was furthest out
    peak: list[Tally] = []  # the single bucket that was
    reported: Tally = msgspec.field(default_factory=Tally)
    reported_at: int = 0
    keys: int = 0
    top_keys: list[str] = []
    points: list[Point] = []
    stride: int = 1
    candidates: list[Candidate] = []
    rival: Scope | None = None
    record: IncidentRecord | None = None
    excess: float = 0.0
    former: list[Scope] = []  # names that it has outgrown
    has_news: bool = False  # in the bucket in hand
    is_told: bool = False  # not while a mark excuses it
    marked_as: str = ""  # its id, when a person marked it

    @property
    def lead(self) -> Member:
        """The scope that gives the direction and, in a mix, the category."""
        return self.members[0]

    @property
    def rows(self) -> list[int]:
        """Of the scopes that it names and that are still open; at its end, of all that it names."""
        shown = [each for each in self.members if each.is_shown]
        return [each.row for each in [each for each in shown if each.is_open] or shown]

    @property
    def is_beyond_limit(self) -> bool:
        """Whether one of its scopes has broken the limit."""
        return any(each.is_beyond_limit for each in self.members)

    def is_wanted(self, model: Model) -> bool:
        """One in the other `direction` is followed too, so that it is not learnt, but is untold."""
        sign, rules = self.lead.sign, model.rules
        return self.is_told and bool(sign * rules["direction"] >= 0 or sign == rules["limit_side"])

    def describe(self, model: Model, since: int, bucket: int) -> None:
        """Starts its values and its chart anew, for the scopes that it now has."""
        self.lately = self.worst = totals(model, self.rows, since, bucket)
        self.lately, self.peak, self.points, self.stride = [*map(copy, self.lately)], [], [], 1
        # A level counts the events of bad buckets, so only those of these scopes' own.
        whole = totals(model, self.rows, since if model.measure.is_level else self.started, bucket)
        excess = self._excess_in(model, whole[self.lead.channel], bucket)
        self.excess, self.has_news = max(excess, self.excess, key=abs), True
        for at in range(bucket + 1 - TRAIL, bucket + 1):
            if (now := tallies(model, self.rows, at))[0].n:
                self._draw(model, at, copy(now[self.lead.channel]))
                if at >= since and self._is_further(now, self.peak):
                    self.peak = now

    def take(self, model: Model, bucket: int) -> None:
        """Adds the bucket that was just judged to its values and its chart."""
        now = tallies(model, self.rows, bucket)
        if not now[0].n:
            return
        self._draw(model, bucket, copy(now[self.lead.channel]))
        if any(each.last_bad == bucket for each in self.members):
            self.excess += self._excess_in(model, now[self.lead.channel], bucket)
            self.lately += [Tally() for _ in now[len(self.lately) :]]
            for each, added in zip(self.lately, now, strict=True):
                each.add(added, _KEPT)
            if self._is_further(self.lately, self.worst):
                self.worst = [copy(each) for each in self.lately]
            if self._is_further(now, self.peak):
                self.peak = now

    def _excess_in(self, model: Model, tally: Tally, bucket: int) -> float:
        """A level's is its events; a quantile's, those beyond the usual one, less the usual few."""
        if not model.measure.is_level or not (quantile := model.rules["quantile"]):
            return tally.n if model.measure.is_level else tally.x - tally.e
        sums, weight = model.arrays.sums[self.rows, 0], tallies(model, self.rows, bucket)[0].n
        beyond = (sums["above"] - (1 - quantile) * sums["n"][:, SEEN]).sum()
        share = quantile if self.lead.sign > 0 else quantile - 1
        return max(float(beyond / share), 0.0) * tally.n / weight if weight else 0.0

    def _is_further(self, now: list[Tally], then: list[Tally]) -> bool:
        lead = self.lead
        return (
            not then or lead.sign * (now[lead.channel].departure - then[lead.channel].departure) > 0
        )

    def has_got_worse(self, model: Model, bucket: int) -> bool:
        """Than its worst bucket before its last record."""
        now = self.lately[self.lead.channel]
        if bucket - self.reported_at < _SETTLING:
            return False
        gap = self.lead.sign * (now.departure - self.reported.departure)
        is_clear = gap > model.rules["odd"] * self._deviation(model, now.x / now.n, now.n)
        return bool(is_clear) and is_worse(model, now.values, self.reported.values)

    def _deviation(self, model: Model, value: float, n: float) -> float:
        own, family = model.arrays.scores[self.lead.row, self.lead.channel], model.scale.family
        size = value * value if family == GAUSSIAN else abs(value)
        size *= max(1 - value, 0.0) if family == SHARE else 1.0
        return math.sqrt(own["noise"] * size / n + own["variance"])

    def _draw(self, model: Model, bucket: int, tally: Tally) -> None:
        """A long incident's points stand for several buckets each."""
        self._add_point(Point(bucket, 1, tally, self._deviation(model, tally.e / tally.n, tally.n)))
        if len(self.points) > _CHART_POINTS:
            points, self.points, self.stride = self.points, [], 2 * self.stride
            for point in points:
                self._add_point(point)

    def _add_point(self, point: Point) -> None:
        if not self.points or self.points[-1].first // self.stride != point.first // self.stride:
            self.points.append(point)
            return
        last = self.points[-1]
        last.tally.add(point.tally)
        last.buckets += point.buckets
        last.deviation += (point.deviation - last.deviation) * point.buckets / last.buckets
