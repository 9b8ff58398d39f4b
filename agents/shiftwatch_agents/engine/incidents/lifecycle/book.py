"""A monitor's incidents, and what each alarm does to them.

| An alarm's scope                                               | Then                    |
|----------------------------------------------------------------|-------------------------|
| returns to what was usual before a new normal                  | it is learnt in silence |
| hands its traffic over to new siblings, or takes theirs        | it is learnt in silence |
| holds a scope of an incident, and is not much worse            | that incident widens    |
| is as bad as one, and shares a value or a field and an onset   | that one gains a scope  |
| comes in a storm of incidents                                  | the last gains a scope  |
| is anything else                                               | an incident opens       |
"""

import hashlib
from copy import copy

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents.constants import WARM_UP
from shiftwatch_agents.engine.incidents.lifecycle import naming, teaching
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident
from shiftwatch_agents.engine.incidents.lifecycle.member import Member, is_worse
from shiftwatch_agents.engine.incidents.lifecycle.states import State, outcome_of
from shiftwatch_agents.engine.incidents.lifecycle.teaching import Change
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.locate.search import INSIDE
from shiftwatch_agents.engine.incidents.locate.trails import fault_within, onset
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord
from shiftwatch_agents.engine.incidents.records.reports import detail_of, record_of
from shiftwatch_agents.engine.incidents.rules import DAY, MINUTE, NONE, ROOT, matters

_REVIEWS, _LATER_REVIEWS = {1, 2, 3, 5, 7, 14}, 10  # buckets after opening; then every so many
_SAME_ONSET = 2  # buckets
_MOST_ALARMS = 20  # that are looked into in one bucket; the rest come again in the next
_RESOLVED_KEPT, _CHANGES_KEPT, _CHANGE_DAYS = 50, 20, 14


class Book(msgspec.Struct):
    """The open incidents, the latest resolved ones, and the new normals that may yet end."""

    open: list[Incident] = []
    resolved: list[IncidentDetail] = []
    changes: list[Change] = []

    @property
    def members(self) -> list[Member]:
        """The covered scopes."""
        return [each for incident in self.open for each in incident.members if each.is_open]

    def next_deadline(self, model: Model) -> int:
        """The first bucket at which a scope would be given up for want of events."""
        return min(each.last_event for each in self.members) + int(model.rules["longest"])

    def update(self, recent: Recent, has_alarm: bool) -> list[IncidentRecord]:
        """Takes the bucket that was just judged."""
        records, news = list[IncidentRecord](), set[str]()
        for incident in list(self.open):
            has_alarm |= self._follow(recent, incident, news)
            if end := outcome_of([each.state for each in incident.members]):
                records.append(self._resolve(recent, incident, end))
        if has_alarm:
            self._take_alarms(recent, news)
        records += [self._report(recent, each) for each in self.open if each.id in news]
        return [each for each in records if is_wanted(recent.model, each)]

    def reconsider(self, model: Model, bucket: int) -> None:
        """Every few hours, since a new normal may end without an alarm."""
        span = max(_CHANGE_DAYS * DAY / model.rules["seconds"], 4 * model.rules["longest"])
        self.changes = [each for each in self.changes if each.bucket >= bucket - span]
        for change in self.changes[::-1]:
            first = max(change.bucket, bucket - int(model.rules["block"])) + 1
            channel = int(np.abs(np.subtract(change.now, change.usual)).argmax())
            is_known = bucket - first >= model.rules["hold"]
            is_known &= not any(each.row in change.shares for each in self.members)
            if is_known and 0.5 < change.way_back(model, channel, first, bucket) < 1.5:
                self._undo(model, change)

    def _undo(self, model: Model, change: Change) -> None:
        self.changes.remove(change)
        teaching.adopt(model, change, is_undoing=True)

    def _follow(self, recent: Recent, incident: Incident, news: set[str]) -> bool:
        """Returns whether a scope has left it with an alarm in the other direction."""
        model, bucket, is_reversed = recent.model, recent.bucket, False
        members = [each for each in incident.members if each.is_open]
        was = incident.severity, incident.is_beyond_limit
        for member in members:
            member.follow(model, bucket)
        incident.take(model, bucket)
        for member in members:
            if member.last_bad == bucket and member.clarity(model) >= 1:
                incident.severity = "critical"
            has_turned = not member.is_open and member.clarity(model) <= -1
            if has_turned and member.lasted <= model.rules["flapping"]:
                new = naming.member_of(
                    recent, member.row, member.channel, -member.sign, member.last_bad + 1
                )
                self._replace(recent, incident, [member], new, news).severity = "critical"
            elif not member.is_open:
                is_reversed |= has_turned
                self._release(model, member, bucket)
        if (incident.severity, incident.is_beyond_limit) != was:
            news.add(incident.id)
        if any(each.last_bad == bucket and each.is_open for each in members):
            if incident.has_got_worse(model, bucket):
                news.add(incident.id)
            self._review(recent, incident, news)
        return is_reversed

    def _release(self, model: Model, member: Member, bucket: int) -> None:
        if member.state == State.NEW_NORMAL:
            self.changes = [*self.changes, Change.of(model, member, member.started, bucket)][
                -_CHANGES_KEPT:
            ]
            teaching.adopt(model, self.changes[-1])
        named = {each.row for each in self.members}
        teaching.clear_windows(model, [row for row in member.shares if row not in named])
        if member.state == State.RECOVERED and member.area <= member.peak * model.rules["width"]:
            teaching.learn_burst(model, member)
        scope = model.arrays.scopes[member.row]
        scope["last_bad"], scope["hold"] = member.last_bad, member.hold * model.rules["kept_hold"]
        teaching.cover(model, self.members)

    def _review(self, recent: Recent, incident: Incident, news: set[str]) -> None:
        """Looks for a fault within this one, and now and then for a better name."""
        model, bucket = recent.model, recent.bucket
        for member in [each for each in incident.members if each.is_open]:
            depth = model.arrays.scopes["depth"]
            inner = [row for row, s in member.shares.items() if s > INSIDE and not depth[row]]
            if inner and bucket - member.joined > WARM_UP // 2 and bucket % 2:
                found = fault_within(
                    model, member.row, np.array(inner), member.channel, member.joined, bucket
                )
                if found and not any(
                    m.shares.get(found[0], 0) > INSIDE for m in self._within(member)
                ):
                    new = naming.member_of(recent, found[0], member.channel, found[1], bucket - 6)
                    new.shares = {
                        r: s for r, s in new.shares.items() if r != member.row or s < INSIDE
                    }
                    self._open(recent, new, news).severity = "critical"
                    self._cover(model, new)
        age = bucket - incident.opened
        if (age in _REVIEWS or age % _LATER_REVIEWS == 0) and not incident.is_beyond_limit:
            if any(self._within(each) for each in incident.members):
                return
            row = naming.better_row(recent, incident, self._taken(incident))
            if row is None or model.arrays.scopes["depth"][row]:
                _count_keys(recent, incident)
                return
            lead = incident.lead
            new = naming.member_of(recent, row, lead.channel, lead.sign, incident.started)
            self._replace(recent, incident, [m for m in incident.members if m.is_shown], new, news)

    def _within(self, outer: Member) -> list[Member]:
        return [m for m in self.members if m is not outer and outer.shares.get(m.row, 0) > INSIDE]

    def _taken(self, incident: Incident) -> list[int]:
        """The scopes of other incidents, but for those around this one."""
        own, lead = {each.row for each in incident.members}, incident.rows[0]
        others = (each for each in self.members if each.row not in own)
        return [each.row for each in others if each.shares.get(lead, 0) <= INSIDE]

    def _take_alarms(self, recent: Recent, news: set[str]) -> None:
        model, rules = recent.model, recent.model.rules
        scopes, own = model.arrays.scopes, model.arrays.scores
        is_waiting = (scopes["touched"] == recent.bucket) & (scopes["depth"] == 0)
        urgency = np.where(np.abs(own["score"]) > 1, np.abs(own["score"]), 0.0)
        excess = (own["limit_x"] - own["limit_n"] * rules["limit"]) ** 2 / (own["limit_n"] + 1e-300)
        urgency = np.maximum(urgency, own["is_beyond"] * (1 + excess) / (2 + excess))
        for _ in range(_MOST_ALARMS):
            urgency[~is_waiting] = 0
            row, channel = map(int, np.unravel_index(urgency.argmax(), urgency.shape))
            if not urgency[row, channel]:
                return
            score, is_waiting[row] = float(own["score"][row, channel]), False
            sign, rows = int(rules["limit_side"]), [row]
            if abs(score) > 1 and not (own["is_beyond"][row, channel] and score * sign < 0):
                sign = 1 if score > 0 else -1
                if change := self._undone(recent, row, channel, sign):
                    is_waiting[list(change.shares)] = False
                    continue
                if model.watchlist.categories and sign < 0:  # what has grown says more
                    risen = model.arrays.views["z"][row, :, own["clearest"][row, channel]]
                    channel, sign = (
                        (int(risen.argmax()), 1) if risen.max() > rules["odd"] else (channel, sign)
                    )
                rows = naming.rows_behind(recent, [m.row for m in self.members], row, channel, sign)
            if not rows:  # its parts are each as usual, so it has something to learn
                teaching.clear_windows(model, [row])
                own["paused"][row, channel] = rules["longest"] + 1
            clarity = abs(score) / model.arrays.tiers["critical"][scopes["tier"][row]]
            found = [
                naming.member_of(recent, each, channel, sign, int(scopes["last_bad"][each]) + 1)
                for each in rows
            ]
            for new in found:
                is_waiting[list(new.shares)] = False
                is_clear = max(new.clarity(model), clarity * (new is found[0])) >= 1
                is_slight = new.row != row and not matters(rules, new.seen, new.usual)
                if scopes["depth"][new.row] or is_slight:
                    continue
                if not new.is_beyond_limit and _is_handover(recent, new):
                    new.shares = {r: s for r, s in new.shares.items() if s > INSIDE}
                    if new.usual:  # a newcomer has learnt nothing yet
                        teaching.adopt(model, Change.of(model, new, new.started, recent.bucket))
                    continue
                incident = self._place(recent, new, found, news)
                if is_clear:
                    incident.severity = "critical"

    def _undone(self, recent: Recent, row: int, channel: int, sign: int) -> Change | None:
        """Takes back the new normal whose end this alarm is, or as much of it as has ended."""
        model, bucket = recent.model, recent.bucket
        for change in reversed(self.changes):
            if row in change.shares and channel < len(change.now):
                view = int(model.arrays.scores["clearest"][row, channel])
                since = max(
                    onset(model, change.row, channel, view, sign, bucket), change.bucket + 1
                )
                way = change.way_back(model, channel, since, bucket)
                way *= sign * (change.usual[channel] - change.now[channel]) > 0
                if 0 < way <= 0.5:
                    change.go_back(model, since, bucket)
                elif 0.5 < way < 1.5:
                    self._undo(model, change)
                if 0 < way < 1.5:
                    return change
        return None

    def _place(self, recent: Recent, new: Member, found: list[Member], news: set[str]) -> Incident:
        """Puts a scope into the incident that it is a part of, or into a new one."""
        model, bucket, tiers = recent.model, recent.bucket, recent.model.arrays.scopes["tier"]
        is_mix, key_tier = bool(model.watchlist.categories), model.watchlist.key_tier
        alike = [each for each in self.open if each.lead.sign == new.sign or is_mix]
        for incident in alike:
            lead, size = incident.lead, (new.seen, new.usual)
            former = (
                incident.lately[lead.channel].values if incident.record else (lead.seen, lead.usual)
            )
            if recent.is_crowded and (tiers[lead.row] == key_tier) != (tiers[new.row] == key_tier):
                new.is_shown = bool(incident.record) and is_worse(model, size, former)
                if not new.is_shown:
                    return self._replace(recent, incident, [], new, set())
            if is_worse(model, size, former):
                continue
            if any(m.is_open and m.shares.get(new.row, 0) > INSIDE for m in incident.members):
                new.is_shown = False  # little of it was left uncovered, so it is the same fault
                return self._replace(recent, incident, [], new, news)
            held = [m for m in incident.members if m.is_open and new.shares.get(m.row, 0) > INSIDE]
            # Two values of a field may fail at once by chance. More do not.
            siblings = {m.row for m in [*found, *self.members] if _is_sibling(new, m)}
            is_akin = lead.row in siblings and len(siblings) > 2
            is_akin |= bool(new.scope.items() & lead.scope.items())
            if held or (is_akin and not is_worse(model, former, size)):
                return self._replace(recent, incident, held, new, news)
        span = model.rules["storm_minutes"] * MINUTE / model.rules["seconds"]
        storm = [each for each in alike if bucket - each.opened < span]
        if len(storm) >= model.rules["storm"]:
            return self._replace(recent, storm[-1], [], new, news)
        incident = self._open(recent, new, news)
        self._cover(model, new)
        return incident

    def _open(self, recent: Recent, new: Member, news: set[str]) -> Incident:
        measure, bucket = recent.model.measure, recent.bucket
        identity = [measure.name, (bucket + 1) * measure.settings.bucket, new.scope, new.sign]
        id_ = hashlib.sha256(msgspec.json.encode(identity)).hexdigest()[:32]
        self.open.append(Incident(id=id_, members=[new], started=new.started, opened=bucket))
        self.open[-1].describe(recent.model, new.started, bucket)
        news.add(id_)
        return self.open[-1]

    def _replace(
        self, recent: Recent, incident: Incident, old: list[Member], new: Member, news: set[str]
    ) -> Incident:
        kept = [m for m in incident.members if m not in old and m.row != new.row]
        incident.members = [new, *kept] if old else [*kept, new]
        new.lasted = max([new.lasted, *(each.lasted for each in old)])
        new.hold = max([new.hold, *(each.hold for each in old)])
        self._cover(recent.model, new)
        if new.is_shown:
            incident.keys, incident.started = 0, min(incident.started, new.started)
            incident.describe(recent.model, new.started, recent.bucket)
            news.add(incident.id)
        return incident

    def _cover(self, model: Model, new: Member) -> None:
        named = {each.row for each in self.members}
        teaching.clear_windows(model, others := [row for row in new.shares if row not in named])
        model.arrays.views["top"][others] = model.arrays.views["far"][others] = 0
        teaching.cover(model, self.members)

    def _report(self, recent: Recent, incident: Incident) -> IncidentRecord:
        _count_keys(recent, incident)
        naming.list_candidates(recent, incident, self._taken(incident))
        incident.reported = copy(incident.lately[incident.lead.channel])
        incident.reported_at = recent.bucket
        incident.record = record_of(recent.model, incident, recent.bucket, None)
        return incident.record

    def _resolve(self, recent: Recent, incident: Incident, end: State) -> IncidentRecord:
        incident.record = record_of(recent.model, incident, recent.bucket, end)
        self.open.remove(incident)
        if is_wanted(recent.model, incident.record):
            self.resolved = [*self.resolved, detail_of(recent.model, incident)][-_RESOLVED_KEPT:]
        return incident.record


def is_wanted(model: Model, record: IncidentRecord | None) -> bool:
    """One in the other `direction` is followed too, so that it is not learnt, but is untold."""
    sign = {"up": 1, "down": -1, None: 0}[record.direction] if record else None
    rules = model.rules
    return sign is not None and bool(sign * rules["direction"] >= 0 or sign == rules["limit_side"])


def _is_sibling(one: Member, other: Member) -> bool:
    return (
        one.scope.keys() == other.scope.keys() and abs(one.started - other.started) <= _SAME_ONSET
    )


def _count_keys(recent: Recent, incident: Incident) -> None:
    lead = incident.lead
    count, worst = recent.keys(incident.rows, lead.channel, incident.started, lead.sign)
    if count >= incident.keys:
        incident.keys, incident.top_keys = count, worst


def _is_handover(recent: Recent, member: Member) -> bool:
    """Whether a volume's traffic has only moved between old and new names, as in a release."""
    model, scopes = recent.model, recent.model.arrays.scopes
    if not model.measure.is_volume or member.row == ROOT:
        return False
    age, settled = recent.bucket - scopes["born"], scopes["born"][ROOT] + WARM_UP
    is_young = (age * model.rules["seconds"] < DAY) | (age < WARM_UP)
    is_young &= (scopes["born"] > settled) & (scopes["tier"] != NONE)
    if not is_young.any():
        return False
    change, fields = recent.pace_change(member.started), member.scope.keys()
    others = np.flatnonzero(np.abs(change) * (is_young | is_young[member.row])).tolist()
    names = model.watchlist.names
    taken = sum(change[r] for r in others if r != member.row and names[r].keys() == fields)
    lost = member.sign * (member.seen - member.usual)
    return bool(-member.sign * taken >= model.rules["handover"] * lost > 0)
