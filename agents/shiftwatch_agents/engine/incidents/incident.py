"""One open incident: the evidence that it goes on, has got worse or is over."""

import math
from collections.abc import Callable
from copy import copy
from typing import Literal, NamedTuple

import msgspec

from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import Candidate, IncidentRecord
from shiftwatch_agents.engine.incidents.state import COUNT, GAUSSIAN, LONG, RECENT, SHARE, SOLE
from shiftwatch_agents.engine.incidents.surprise import departure

News = Literal["worse", "recovered", "new_normal", "no_events"]
_ENOUGH_CALM, _MOST_CALM = 4.0, 6.0  # log likelihood ratios
_STILL_OFF_Z, _RELAPSE_Z, _WORSE_Z = 3.5, 5.0, 4.0
_WORSE_BY, _SETTLING = 2.5, 6
_KEPT = 0.8  # of `lately`, from one bucket to the next
_OFFSET_FADES = 120  # buckets
_RUN_GAP = 3  # buckets
_CHART_POINTS = 360
_KNOWN = 1e12  # as `departure`'s count, where the expected value is taken as exact


class Tally(msgspec.Struct, array_like=True):
    """Sums over some buckets."""

    x: float = 0.0
    n: float = 0.0
    e: float = 0.0

    def add(self, x: float, n: float, e: float, kept: float = 1.0) -> None:
        """Keeps a share of what it held."""
        self.x, self.n, self.e = self.x * kept + x, self.n * kept + n, self.e * kept + e


class Point(msgspec.Struct, array_like=True):
    """A point of a chart: `buckets` buckets from `first` on."""

    first: int
    buckets: int
    tally: Tally
    variance: float  # of one of its buckets, as in `departure`


class Reading(NamedTuple):
    """An incident's scopes in one bucket."""

    x: float
    n: float
    e: float  # by the long-run level
    low: float
    high: float
    usual: float  # for a volume, its mean over the day
    noise: float
    wander: float  # around the level of the last hour or so
    drift: float  # and around the long-run one
    roughness: float  # how much larger its usual bursts are than chance makes them


class Incident(msgspec.Struct, kw_only=True):
    """Times are bucket numbers, and sizes are as `departure` gives them."""

    id: str
    scopes: list[int]
    channel: int
    sign: int
    view: int
    started: int
    widened: int  # when the latest of its scopes was struck
    opened: int
    hold: int  # calm buckets before it is resolved
    offset: float  # how far the series stood from its long-run level when this began
    lately: Tally
    size: float = 0.0
    reported: Tally = msgspec.field(default_factory=Tally)
    reported_at: int = 0
    is_receding: bool = False  # a share that is well past its worst is no new normal yet
    calm: float = 0.0  # evidence that it is over
    calm_run: Tally = msgspec.field(default_factory=Tally)
    last_bad: int = 0
    last_event: int = 0
    lasted: int = 0  # buckets in which it could have shown
    inside: str = ""  # the id of one that has since grown around it
    scores: list[float] = []  # what it hid from the monitor's caution
    shares: dict[int, float] = {}  # for a volume, its usual share of each scope
    mix: list[Tally] = []  # by category
    worst: Tally = msgspec.field(default_factory=Tally)
    worst_mix: list[Tally] = []
    keys: int = 0
    top_keys: list[str] = []
    points: list[Point] = []
    stride: int = 1
    candidates: list[Candidate] = []
    record: IncidentRecord | None = None

    def follow(self, model: Model, bucket: int, longest: int) -> News | None:
        """Takes the bucket that was just judged. After `longest` buckets it is the new normal."""
        reading = self.read(model, bucket)
        if reading is None:
            return "no_events" if bucket - self.last_event >= longest else None
        family, (x, n, long, low, high, usual, noise, wander, drift, rough) = model.family, reading
        fresh = self._freshness(bucket) * (self.view < LONG)
        e, wander = moved(family, n, long, self.offset * fresh), drift + fresh * (wander - drift)
        self.last_event = bucket
        self.draw(bucket, x, n, e, band_variance(family, n, e, noise, reading.wander))

        def z(x: float, n: float, e: float, wander: float = wander) -> float:
            size, chance = departure(family, x, n, e, usual, _KNOWN)
            return self.sign * size / math.sqrt(noise * chance + wander + 1e-300)

        if self.sign < 0 and e < 0.1 * usual:  # no traffic is due, so none can be missed
            return "new_normal" if bucket - self.opened >= 8 * longest else None
        self.lasted += 1
        nearest = max(e, long) if self.sign > 0 else min(e, long)
        off, drift = z(x, n, nearest), max(drift, wander)
        if low < high and off > 2 and z(x, n, min(max(x, low), high)) < 1:  # it could be either
            if bucket - self.last_bad <= _RUN_GAP and not model.rules["is_lone"]:
                self.last_bad, self.calm_run = bucket, Tally()  # but it has not stopped since
            return self._overdue(longest)
        weaker = moved(family, n, e, _weaker(family, self.size))
        calm = (min(z(x, n, weaker), 0) ** 2 - max(off, 0) ** 2) / 2
        if calm > 0:  # however much it wanders, a dozen buckets near the usual value will do
            calm = max(calm, min(z(nearest, n, weaker, 0.0) ** 2 / 2, _ENOUGH_CALM / 10))
        self.calm = min(max(self.calm + calm, 0), _MOST_CALM)
        if off > _RELAPSE_Z * rough and z(x, n, nearest, drift) > _RELAPSE_Z:
            self.calm = 0.0
        if self.calm < _ENOUGH_CALM / 2 and ((family != GAUSSIAN and calm < 1) or not self.calm):
            self._take_as_bad(model, bucket, Tally(x, n, e))
        if self.calm == 0:
            self._relapse(bucket, z(self.lately.x, self.lately.n, self.lately.e), family)
            if self._is_worse(bucket, model, lambda x, n, e: z(x, n, e, reading.wander / 4)):
                return "worse"
            return self._overdue(longest)
        run = self.calm_run
        run.add(x, n, nearest)
        if self.calm >= _ENOUGH_CALM and bucket - self.last_bad >= self.hold:
            if z(run.x, run.n, run.e, drift) < _STILL_OFF_Z * rough:
                return "recovered"
            self.lately, self.calm_run, self.calm, self.last_bad = run, Tally(), 0.0, bucket
            self.size = size_of(family, run)
        return self._overdue(longest)

    def _overdue(self, longest: int) -> News | None:
        """One that is calming down gets more time to recover."""
        if self.calm < _ENOUGH_CALM / 2:
            return "new_normal" if self.lasted >= longest * (3 if self.is_receding else 1) else None
        return "recovered" if self.lasted >= 3 * longest else None

    def _take_as_bad(self, model: Model, bucket: int, tally: Tally) -> None:
        self.lately.add(tally.x, tally.n, tally.e, _KEPT)
        self.mix += [Tally() for _ in model.categories[len(self.mix) :]]
        for each, (x, n, e) in zip(self.mix, self._read_mix(model, bucket), strict=True):
            each.add(x, n, e, _KEPT)
        self.note_worst(model.family)

    def note_worst(self, family: int) -> None:
        """Remembers `lately` if it is the largest departure so far."""
        size, worst = size_of(family, self.lately), size_of(family, self.worst)
        self.is_receding = family == SHARE and self.sign * (worst - size) > 1.0
        if not self.worst.n or self.sign * size > self.sign * worst:
            self.worst, self.worst_mix = copy(self.lately), [copy(each) for each in self.mix]

    def _freshness(self, bucket: int) -> float:
        return math.exp((self.opened - bucket) / _OFFSET_FADES)

    def _relapse(self, bucket: int, z: float, family: int) -> None:
        if bucket - self.last_bad > 2 and self.calm_run.n:  # it flaps, so it may again
            self.hold = max(self.hold, min(2 * (bucket - self.last_bad), self.hold + 12, 60))
        self.last_bad, self.calm_run = bucket, Tally()
        size = size_of(family, self.lately)
        if z > _STILL_OFF_Z and self.sign * size > self.sign * self.size:
            self.size = size

    def _is_worse(self, bucket: int, model: Model, z: "_Score") -> bool:
        now, then = self.lately, self.reported
        was, size = size_of(model.family, then), size_of(model.family, now)
        if bucket - self.reported_at < _SETTLING:  # a step takes a while to show in full
            self.reported = copy(now) if self.sign * size > self.sign * was else then
            return False
        if model.family == GAUSSIAN:
            is_far = size / was >= _WORSE_BY if was else False
        else:
            is_far = self.sign * (size - was) >= math.log(_WORSE_BY)
            is_far |= math.expm1(size) / (math.expm1(was) or 1.0) >= _WORSE_BY
        return is_far and z(now.x, now.n, moved(model.family, now.n, now.e, was)) > _WORSE_Z

    def read(self, model: Model, bucket: int) -> Reading | None:
        """None if its scopes had no events of their own."""
        arrays, is_volume = model.arrays, model.measure.is_volume
        x = n = e = low = high = usual = noise = wander = drift = 0.0
        rough = 1.0
        for row in self.scopes:
            scope, series = arrays.scopes[row], arrays.series[row, self.channel]
            if scope["touched"] != bucket or scope["n"][SOLE] <= 0:
                continue
            recent, long = (arrays.views[row, self.channel, view] for view in (RECENT, LONG))
            weight = float(series["weight"])
            x, e = x + float(series["observed"]), e + float(series["expected"])
            low, high = low + float(series["expected_low"]), high + float(series["expected_high"])
            n = max(n, weight) if is_volume else n + weight
            usual += float(long["level"]) * weight if model.family == COUNT else 0.0
            # Bursts that are usual for it must not keep an incident open.
            extreme = recent["usual"][int(self.sign > 0)] / model.rules["chance_extreme"]
            rough = max(rough, float(series["roughness"] * extreme))
            noise, wander = max(noise, float(series["noise"])), max(wander, float(recent["wander"]))
            drift = max(drift, float(long["wander"]))
        return Reading(x, n, e, low, high, usual, noise, wander, drift, rough) if n else None

    def _read_mix(self, model: Model, bucket: int) -> list[tuple[float, float, float]]:
        """For each category of a mix, its sums in this bucket."""
        if not model.categories:
            return []
        scopes = model.arrays.scopes
        rows = [r for r in self.scopes if scopes["touched"][r] == bucket and scopes["n"][r, 1] > 0]
        series = model.arrays.series[rows]
        sums = (series[name].sum(axis=0).tolist() for name in ("observed", "weight", "expected"))
        return list(zip(*sums, strict=True))

    def draw(self, bucket: int, x: float, n: float, e: float, variance: float) -> None:
        """Adds a bucket to the chart. A long incident's points stand for several buckets each."""
        self._add_point(Point(bucket, 1, Tally(x, n, e), variance))
        if len(self.points) > _CHART_POINTS:
            points, self.points, self.stride = self.points, [], 2 * self.stride
            for point in points:
                self._add_point(point)

    def _add_point(self, point: Point) -> None:
        if not self.points or self.points[-1].first // self.stride != point.first // self.stride:
            self.points.append(point)
            return
        last = self.points[-1]
        last.tally.add(point.tally.x, point.tally.n, point.tally.e)
        last.buckets += point.buckets
        last.variance += (point.variance - last.variance) * point.buckets / last.buckets


_Score = Callable[[float, float, float], float]


def band_variance(family: int, n: float, e: float, noise: float, wander: float) -> float:
    """Of one ordinary bucket. For a count, wander beyond a factor of two would hide the chart."""
    chance = min(noise * departure(family, e, n, e, 0.0, _KNOWN)[1], 1e300)
    return chance + (wander if family == GAUSSIAN else min(wander, 0.5))


def _weaker(family: int, size: float) -> float:
    """The size of a fault that is about half as strong."""
    return size / 2 if family == GAUSSIAN else math.log1p(math.expm1(min(size, 50.0)) / 2)


def size_of(family: int, tally: Tally) -> float:
    """The size of the departure in `tally`."""
    return departure(family, tally.x, tally.n, tally.e, 0.0, _KNOWN)[0] if tally.n else 0.0


def moved(family: int, n: float, e: float, size: float) -> float:
    """The sum that departs from `e` by `size`."""
    if family == GAUSSIAN:
        return e + n * size
    raised = e * math.exp(min(size, 50.0))
    return n * raised / max(n - e + raised, 1e-300) if family == SHARE else raised
