"""One scope of an incident: the evidence that its fault goes on, or is over."""

import math

import msgspec

from shiftwatch_agents.engine.incidents.constants import LONG, STEP, SUDDEN, WARM_UP, WINDOWS
from shiftwatch_agents.engine.incidents.lifecycle.states import OPEN, TRANSITIONS, Event, State
from shiftwatch_agents.engine.incidents.locate.search import INSIDE
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import Part, Scope
from shiftwatch_agents.engine.incidents.rules import DAY, GAUSSIAN, ROOT, SHARE
from shiftwatch_agents.engine.incidents.score.views import z_of

_MOST_CALM = 1.5  # times the evidence that recovery needs, so that a relapse can undo it
_DUE = 0.1  # of a volume's level; while less is expected, a fall cannot show
_SAME_ONSET = 2  # buckets
_PATIENCE = 8  # times `new_normal_after`, in all


class Member(msgspec.Struct, kw_only=True):
    """Times are bucket numbers."""

    row: int
    scope: Scope
    channel: int
    sign: int
    view: int  # the one whose baseline held before the fault
    offset: float  # how far the series stood from that just before a jump
    started: int
    joined: int
    seen: float  # the value and the expected one from `started` to `joined`
    usual: float
    hold: int  # calm buckets before it has recovered
    last_bad: int
    last_event: int
    shares: dict[int, float] = {}  # of each other scope's traffic that is in this one
    state: State = State.BAD
    calm: float = 0.0  # the log likelihood ratio for recovery, since the last bad bucket
    area: float  # the sum of its departures
    peak: float  # and the largest
    lately: float = 0.0  # and their fading means, short and long
    earlier: float = 0.0
    lasted: int = 1  # buckets in which it could have shown
    is_beyond_limit: bool = False
    is_shown: bool = True
    part: Part = msgspec.field(default_factory=Part)

    @property
    def is_open(self) -> bool:
        """Whether it still covers its events."""
        return self.state in OPEN

    def holds(self, row: int) -> bool:
        """Whether that scope lies inside this one."""
        return self.shares.get(row, 0) > INSIDE

    def is_sibling(self, other: "Member") -> bool:
        """Whether both are values of the same fields, with the same onset."""
        is_together = abs(self.started - other.started) <= _SAME_ONSET
        return is_together and self.scope.keys() == other.scope.keys()

    def follow(self, model: Model, bucket: int) -> None:
        """Takes the bucket that was just judged."""
        if event := self._event(model, bucket):
            if event == Event.BAD:
                if bucket - self.last_bad > 2 and self.state == State.CALMING:  # it may flap again
                    longer = min(2 * (bucket - self.last_bad), int(model.rules["flapping"]))
                    self.hold = max(self.hold, longer)
                self.last_bad = bucket
            self.state = TRANSITIONS[self.state, event]
        model.arrays.scopes["is_calm"][self.row] = self.is_open and self.calm >= model.rules["calm"]

    def clarity(self, model: Model) -> float:
        """Its score over that of a critical fault; negative in the other direction."""
        arrays = model.arrays
        if arrays.scores["is_beyond"][self.row, self.channel]:
            return self.sign * int(model.rules["limit_side"]) * math.inf
        critical = arrays.tiers["critical"][arrays.scopes["tier"][self.row]]
        return self.sign * float(arrays.scores["score"][self.row, self.channel] / critical)

    def _event(self, model: Model, bucket: int) -> Event | None:
        rules, own = model.rules, model.arrays.scores[self.row, self.channel]
        if model.arrays.scopes["touched"][self.row] != bucket or not own["n"]:
            if bucket - self.last_event >= self.hold and self._is_withdrawn(model, bucket):
                return Event.HELD
            return Event.SILENT if bucket - self.last_event >= rules["longest"] else None
        self.last_event = bucket
        self.is_beyond_limit |= self.clarity(model) == math.inf
        is_reversible = not model.watchlist.categories and not self.is_beyond_limit
        if is_reversible and self.clarity(model) <= -1:
            return Event.REVERSED
        usual, faulty = self._hypotheses(model)
        value, n = float(own["plain" if self.is_beyond_limit else "value"]), float(own["n"])
        if model.measure.is_volume and self.sign < 0 and 0 <= usual < _DUE * own["level"]:
            is_overdue = bucket - self.joined >= _PATIENCE * rules["longest"]
            return Event.OVERDUE if is_overdue and not self.is_beyond_limit else None
        if model.scale.family != GAUSSIAN and usual >= 0:
            value = min(max(value, 0.0), 1.0 if model.scale.family == SHARE else math.inf)
        gain = (
            z_of(rules, own, value, faulty, n) ** 2 - z_of(rules, own, value, usual, n) ** 2
        ) / 2
        self.calm = min(max(self.calm + gain, 0.0), _MOST_CALM * float(rules["calm"]))
        away, self.lasted = self.sign * (value - usual), self.lasted + 1
        self.lately += (away - self.lately) / WINDOWS[STEP]
        self.earlier += (away - self.earlier) / WINDOWS[LONG]
        if not self.calm:
            self.area, self.peak = self.area + away, max(self.peak, away)
        if self.calm >= rules["calm"] and bucket - self.last_bad >= self.hold:
            return Event.HELD
        is_overdue = self.lasted >= rules["longest"] and self.calm < rules["calm"] / 2
        is_receding = self.lately < rules["receding"] * max(self.area / self.lasted, self.earlier)
        is_overdue &= not is_receding or self.lasted >= _PATIENCE * rules["longest"]
        if is_overdue and not self.is_beyond_limit:
            return Event.OVERDUE
        return Event.CALM if self.calm > 0 else Event.BAD

    def _is_withdrawn(self, model: Model, bucket: int) -> bool:
        """Whether it came new with its fault, as a canary does, and the rest goes on without it."""
        scopes = model.arrays.scopes
        born = int(scopes["born"][self.row])
        is_new = born > scopes["born"][ROOT] + WARM_UP
        is_new &= (self.started - born) * model.rules["seconds"] < DAY
        return bool(is_new and scopes["last_visit"][ROOT] == bucket)

    def _hypotheses(self, model: Model) -> tuple[float, float]:
        """The value of this bucket without the fault, and with the least of it that would count."""
        views, size = model.arrays.views[self.row, self.channel], abs(self.seen - self.usual)
        own = model.arrays.scores[self.row, self.channel]
        expected = views["expected"].tolist()
        before = expected[self.view] + self.offset
        usual = self.sign * max(self.sign * before, self.sign * expected[LONG])
        usual += float(own["above"] if self.sign > 0 else -own["below"])
        if model.measure.is_volume and self.sign < 0 < self.usual:
            size *= usual / self.usual
        if size < views["reach"].min():  # nobody could prove so little gone; later buckets say more
            size = max(size, self.area / (self.joined - self.started + self.lasted))
        size = min(size, float(views["reach"][SUDDEN : STEP + 1].mean()))
        faulty = usual + self.sign * size
        if self.is_beyond_limit:
            limit = float(model.rules["limit"])
            size = min(abs(limit), abs(limit - usual)) / 2 or size
            usual, faulty = limit - self.sign * size, limit + self.sign * size
        if model.scale.family == GAUSSIAN or usual < 0:
            return usual, faulty
        highest = 1 - 1e-9 if model.scale.family == SHARE else math.inf
        return min(usual, highest), min(max(faulty, usual / 1000), highest)


def strength(model: Model, seen: float, usual: float) -> float:
    """The size of a departure, such that those of different scopes can be compared."""
    if model.scale.family == SHARE:
        return abs(seen - usual)
    if 0 <= seen < usual:  # a stop is many times worse than a halving
        return (usual - seen) / max(seen, usual / 20)
    clump = float(model.arrays.scores["noise"][ROOT, 0]) * model.measure.is_volume
    return abs(seen - usual) / (abs(usual) + clump or 1.0)


def is_worse(model: Model, now: tuple[float, float], then: tuple[float, float]) -> bool:
    """Whether one departure is much larger than another. Each is a value and the expected one."""
    return strength(model, *now) > float(model.rules["worse"]) * strength(model, *then)
