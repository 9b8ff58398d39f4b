"""What the life cycle tells the model: what is covered, and what is usual from now on."""

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents.constants import SUDDEN, WARM_UP
from shiftwatch_agents.engine.incidents.forecast.state import MONTH_DAYS
from shiftwatch_agents.engine.incidents.lifecycle.member import Member
from shiftwatch_agents.engine.incidents.likelihood import linked
from shiftwatch_agents.engine.incidents.locate.search import INSIDE
from shiftwatch_agents.engine.incidents.locate.trails import onset, trails
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.rules import DAY, GAUSSIAN, NONE, SHARE
from shiftwatch_agents.engine.incidents.score.views import explain_away

_CHANGES_KEPT, _CHANGE_DAYS = 20, 14
_STILL = 1e-4  # of its level: a series whose errors are smaller stands still
_NOTHING = 1e-3  # of the usual value. It stands for none at all, so that a stop can be undone.


class Change(msgspec.Struct):
    """A scope's move from one level to another, by channel."""

    row: int
    shares: dict[int, float]
    bucket: int
    usual: list[float]
    now: list[float]
    marked_as: str = ""  # the id of its incident, if a person called it the new normal
    spread: float = 0.0  # the usual size of the scope's errors, before it

    @classmethod
    def of(cls, model: Model, of: "Member | Change", first: int, last: int) -> "Change":
        """As these buckets of a scope show it."""
        channels = range(model.arrays.trail.shape[1])
        means = [trails(model, [of.row], each, first, last).means() for each in channels]
        now, usual, weights = ([float(each[i][0]) for each in means] for i in range(3))
        if model.scale.family == SHARE:  # a few events that all went well are not 0%
            now = [(share * n + 0.5) / (n + 1) for share, n in zip(now, weights, strict=True)]
        now = [
            n if abs(n) > _NOTHING * u else _NOTHING * u for n, u in zip(now, usual, strict=True)
        ]
        shares = of.shares
        if model.measure.is_volume and usual[0] > 0:  # they may stem from after its rise
            wholes = trails(model, list(shares), 0, first, last).means()[1]
            most = (usual[0] / np.maximum(wholes, usual[0])).tolist()
            shares = {row: min(shares[row], each) for row, each in zip(shares, most, strict=True)}
        return cls(of.row, shares, last, usual, now, spread=_spread(model, of.row))

    def way_back(self, model: Model, channel: int, first: int, last: int) -> float:
        """How far these buckets have gone toward the former level."""
        since = Change.of(model, self, first, last)
        seen, usual = since.now[channel], since.usual[channel]
        former = moved(model, np.array(usual), self.now[channel], self.usual[channel])
        now, new, old = (linked(model.rules, float(each)) for each in (seen, usual, former))
        has_events = trails(model, [self.row], channel, first, last).n.any()
        return (now - new) / (old - new) if has_events and old != new else 0.0

    def go_back(self, model: Model, first: int, last: int) -> None:
        """Follows a part of the way."""
        adopt(model, step := Change.of(model, self, first, last))
        ends = zip(self.now, step.usual, step.now, strict=True)
        self.now, self.bucket = [float(moved(model, np.array(a), b, c)) for a, b, c in ends], last


class NewNormals(msgspec.Struct):
    """The latest ones. A return from one is no incident."""

    changes: list[Change] = []

    def add(self, model: Model, change: Change) -> None:
        """Adopts one."""
        self.changes = [*self.changes, change][-_CHANGES_KEPT:]
        adopt(model, change)

    def undo(self, model: Model, change: Change) -> None:
        """Goes back to what was usual before it."""
        self.changes.remove(change)
        adopt(model, change, is_undoing=True)

    def reconsider(self, model: Model, members: list[Member], bucket: int) -> None:
        """Every few hours, since one may end without an alarm."""
        span = max(_CHANGE_DAYS * DAY / model.rules["seconds"], 4 * model.rules["longest"])
        self.changes = [each for each in self.changes if each.bucket >= bucket - span]
        for change in self.changes[::-1]:
            first = max(change.bucket, bucket - int(model.rules["block"])) + 1
            channel = int(np.abs(np.subtract(change.now, change.usual)).argmax())
            is_known = bucket - first >= model.rules["hold"]
            is_known &= not any(each.row in change.shares for each in members)
            if is_known and 0.5 < change.way_back(model, channel, first, bucket) < 1.5:
                self.undo(model, change)

    def ended_by(
        self, model: Model, row: int, channel: int, sign: int, bucket: int
    ) -> Change | None:
        """Takes back the one whose end this alarm is, or as much of it as has ended."""
        view = int(model.arrays.scores["clearest"][row, channel])
        for change in reversed(self.changes):
            if row in change.shares and channel < len(change.now):
                since = onset(model, change.row, channel, view, sign, bucket)
                since = max(since, change.bucket + 1)
                way = change.way_back(model, channel, since, bucket)
                way *= sign * (change.usual[channel] - change.now[channel]) > 0
                if 0 < way <= 0.5:
                    change.go_back(model, since, bucket)
                elif 0.5 < way < 1.5:
                    self.undo(model, change)
                if 0 < way < 1.5:
                    return change
        return None


def moved(model: Model, values: np.ndarray, usual: float, now: float) -> np.ndarray:
    """Values, changed as `usual` is to `now`: by odds, by a factor, or else by an amount."""
    if model.scale.family == SHARE:
        usual, now = np.clip([usual, now], 1e-9, 1 - 1e-7)
        values = np.clip(values, 0, 1)
        raised = values * now * (1 - usual)
        return raised / (raised + (1 - values) * usual * (1 - now))
    is_factor = usual * now > 0 and abs(now) <= abs(usual) / _NOTHING * 1.01
    return values * (now / usual) if is_factor else values + (now - usual)


def adopt(model: Model, change: Change, is_undoing: bool = False) -> None:
    """Moves what was learnt of a scope, and of those that overlap it, to its new level."""
    arrays, rules, scopes = model.arrays, model.rules, model.arrays.scopes
    shares = {row: s for row, s in change.shares.items() if scopes["born"][row] <= change.bucket}
    has_stopped = rules["family"] != SHARE and abs(change.now[0]) <= _NOTHING * change.usual[0]
    was_nothing = abs(change.usual[0]) < _NOTHING * abs(change.now[0])
    left = abs(change.now[0] if is_undoing else change.usual[0])
    was_still = was_nothing or _spread(model, change.row) <= _STILL * left
    has_effect = rules["has_effects"] and model.watchlist.is_single[change.row]
    if has_effect:  # the make-up tells all others
        shares = {row: 1.0 for row in shares if change.row in scopes["parents"][row]}
    for channel, (usual, now) in enumerate(zip(change.usual, change.now, strict=True)):
        if has_effect:
            shift = linked(rules, now) - linked(rules, usual)
            arrays.effects["size"][change.row, channel] += -shift if is_undoing else shift
        for row, share in shares.items():
            ends = usual, usual + share * (now - usual)
            _move(model, row, channel, *(ends[::-1] if is_undoing else ends))
    inside = [row for row, share in shares.items() if share > INSIDE]
    if was_nothing and model.measure.is_volume:  # so it had no share in the scopes around it
        name, ends = model.watchlist.names[change.row], (0.0, change.now[0] - change.usual[0])
        for row in model.watchlist.live.tolist():
            if model.watchlist.names[row].items() < name.items() and row not in inside:
                _move(model, row, 0, *(ends[::-1] if is_undoing else ends))
    if has_stopped:  # it is not judged until it is more than 0 again
        scopes["is_idle"][inside] = not is_undoing
    elif rules["family"] != SHARE and was_still:  # it has neither a spread nor a cycle to scale
        model.restart(inside)
    elif rules["family"] != SHARE:  # its noise may have changed with its level
        own = arrays.scores
        own["count"][inside] = np.minimum(own["count"][inside], 4 * WARM_UP)
        own["blocks"][inside], own["amount"][inside] = np.minimum(own["blocks"][inside], 2), 0.0
        if is_undoing:  # a reading that was stuck has lost its spread meanwhile
            arrays.views["size"][inside] *= max(change.spread / _spread(model, change.row), 1.0)
    clear_windows(model, list(change.shares))


def _spread(model: Model, row: int) -> float:
    return float(model.arrays.views["size"][row, 0, SUDDEN])


def _move(model: Model, row: int, channel: int, usual: float, now: float) -> None:
    arrays = model.arrays
    made, own = arrays.forecasts[row, channel], arrays.scores[row, channel]
    before = float(made["flat"])
    for name in ("flat", "medians"):
        made[name] = moved(model, made[name], usual, now)
    made["bin_x"] = made["bin_n"] = made["bin_z"] = made["bin_sums"][:] = 0
    if (profile := arrays.scopes["profile"][row]) != NONE:
        bins = arrays.profiles[profile, channel, :-MONTH_DAYS]
        bins["mean"], bins["odd"] = moved(model, bins["mean"], usual, now), np.nan
    if model.scale.family != SHARE and before * made["flat"] > 0:
        for name in ("swing", "level"):
            own[name] *= made["flat"] / before
        arrays.views["size"][row, channel] *= made["flat"] / before
        arrays.views["by_chance"][row, channel] *= made["flat"] / before
        if model.scale.family == GAUSSIAN:
            arrays.views["base_residual"][row, channel] *= made["flat"] / before


def clear_windows(model: Model, rows: list[int]) -> None:
    """Drops the evidence that these scopes have gathered: an incident has explained it."""
    explain_away(
        model.arrays.rules, model.arrays.scores, model.arrays.views, np.array(rows, np.int64)
    )


def learn_burst(model: Model, member: Member) -> None:
    """A brief incident shows what its series can do, so that it need not be told of each."""
    views = model.arrays.views[member.row, member.channel]
    views["size"] += views["burst_size"]
    views["top"] = np.maximum(views["top"], views["burst_top"])
    views["far"] = np.maximum(views["far"], views["burst_far"])


def cover(model: Model, members: list[Member]) -> None:
    """Tells each scope how the open incidents hold it."""
    scopes = model.arrays.scopes
    scopes["depth"], scopes["exposure"] = 0, 1.0
    named = [each.row for each in members]
    for member in members:
        held = [row for row in named if member.holds(row)]
        scopes["depth"][held] += 1
        if model.measure.is_volume:
            shares = member.shares | dict.fromkeys(held, 0.0)
            scopes["exposure"][list(shares)] *= 1 - np.array(list(shares.values()))
