"""Opens, updates and resolves a monitor's incidents.

| An alarm's scope                                           | Then                      |
|------------------------------------------------------------|---------------------------|
| returns to what was usual before a new normal              | it is learnt, in silence  |
| holds an open incident's scope, in the same direction      | that incident widens      |
| shares a value with one, or comes in a storm of incidents  | that one gains a scope    |
| is anything else                                           | an incident opens         |

The cells of an open incident are *covered*: no other scope is judged by them or learns from them.
"""

import hashlib
from copy import copy

import msgspec
import numpy as np

from shiftwatch_agents.engine.incidents import tuning
from shiftwatch_agents.engine.incidents.frame import Frame
from shiftwatch_agents.engine.incidents.incident import Incident, Tally, size_of
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.naming import corrected_scopes, describe, scopes_behind
from shiftwatch_agents.engine.incidents.recent import HELD, Recent
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord, Scope
from shiftwatch_agents.engine.incidents.reports import detail_of, record_of
from shiftwatch_agents.engine.incidents.state import FREE, NONE, PLACE_BITS, ROOT, SETTLED, SOLE

_REVIEWS = {1, 2, 3, 5, 7, 9, 14, 20, 30, 45}  # buckets after opening; then every 60
_MOST_SCOPES = 12
_STORM, _STORM_BUCKETS, _MOST_OPEN = 4, 15, 20
_BRIEF = 5  # buckets
_RESOLVED_KEPT = 50
_FORMER_KEPT = 20


class Former(msgspec.Struct):
    """An incident that was resolved."""

    scopes: list[Scope]
    sign: int
    size: float
    bucket: int
    hold: int
    is_new_normal: bool


class LifeCycle(msgspec.Struct):
    """A monitor's open incidents, and its latest resolved ones."""

    open: list[Incident] = []
    resolved: list[IncidentDetail] = []
    former: list[Former] = []

    @property
    def scopes(self) -> list[int]:
        """Those of all open incidents."""
        return [row for incident in self.open for row in incident.scopes]

    def next_deadline(self, model: Model) -> int:
        """The first bucket at which an incident would end for want of events."""
        return min(incident.last_event for incident in self.open) + _longest(model)

    def follow(self, model: Model, frame: Frame, bucket: int) -> list[IncidentRecord]:
        """Shows the open incidents the bucket that was just judged."""
        records = []
        for incident in list(self.open):
            news = incident.follow(model, bucket, _longest(model))
            age = bucket - incident.opened
            if news and news != "worse":
                records.append(self._resolve(Recent(model, frame, bucket), incident, news))
                continue
            is_due = (age in _REVIEWS or age % 60 == 0) and incident.last_bad == bucket
            is_due &= model.arrays.tiers["size"].sum() > 1 and not incident.inside
            if not (news or is_due):
                continue
            recent = Recent(model, frame, bucket)
            taken = [r for o in self.open if o is not incident and not o.inside for r in o.scopes]
            if scopes := is_due and corrected_scopes(recent, incident, taken):
                self._set_scopes(recent, incident, scopes)
            if scopes or news:
                records.append(_report(recent, incident))
            else:
                _count_keys(recent, incident)
        return records

    def alarm(self, model: Model, frame: Frame, bucket: int) -> list[IncidentRecord]:
        """Deals with the highest score of the bucket that was just judged."""
        recent, progress = Recent(model, frame, bucket), model.progress
        names = ("scope", "channel", "view", "sign")
        scope, channel, view, sign = (int(progress[f"alarm_{name}"]) for name in names)
        earliest = max((each.bucket - each.hold for each in self.former), default=recent.first)
        since = recent.onset(scope, channel, view, sign, min(earliest, bucket - 8))
        records: list[IncidentRecord] = []
        for row in scopes_behind(recent, self.scopes, scope, channel, view, sign, since):
            started = (
                since
                if row == scope
                else recent.onset(row, channel, max(view, SETTLED), sign, recent.first)
            )
            new = _new_incident(recent, row, channel, view, sign, started)
            if self._is_return(model, new):
                model.relearn(recent.shares([row], bucket + 1))
                model.shift_effects([row], channel, new.lately.x, new.lately.n, new.lately.e)
            elif host := self._host(recent, new):
                if (scopes := _joined(recent, host, new)) != host.scopes:
                    host.widened = new.started
                    self._set_scopes(recent, host, scopes)
                    records = [
                        each for each in records if each.id != host.id or each.state == "opened"
                    ]
                    records.append(_report(recent, host))
            else:
                self._open(recent, new)
                records.append(_report(recent, new))
        model.clear_windows(np.array([scope]))
        return records

    def _open(self, recent: Recent, new: Incident) -> None:
        model = recent.model
        name = model.names[new.scopes[0]]
        for former in self.former:
            if name in former.scopes and new.started - former.bucket < 2 * former.hold:
                new.hold = max(new.hold, min(2 * (new.started - former.bucket + former.hold), 60))
        # A lasting fault must not make the monitor more cautious; `_resolve` puts a burst back.
        new.scores = model.progress["top"].tolist()
        model.progress["top"] = 0
        self.open.append(new)
        self._cover_anew(recent, new)

    def _is_return(self, model: Model, new: Incident) -> bool:
        for former in self.former:
            is_same = former.is_new_normal and model.names[new.scopes[0]] in former.scopes
            is_back = abs(new.size) < 1.5 * abs(former.size) or former.size < -3
            if is_same and is_back and former.sign != new.sign:
                self.former.remove(former)
                return True
        return False

    def _host(self, recent: Recent, new: Incident) -> Incident | None:
        """The open incident that `new` is a part of."""
        model, name = recent.model, recent.model.names[new.scopes[0]]
        alike = [each for each in self.open if not each.inside]
        alike = [each for each in alike if each.sign == new.sign or model.categories]
        shares = recent.shares(new.scopes, new.started) if alike else np.zeros(0)
        for each in alike:
            names = [model.names[row] for row in each.scopes]
            if (
                any(name.items() & other.items() for other in names)
                or shares[each.scopes[0]] > HELD
            ):
                return each
        late = [each for each in alike if recent.bucket - each.opened < _STORM_BUCKETS]
        if len(late) >= _STORM or len(self.open) >= _MOST_OPEN:
            return (late or alike or self.open)[-1]
        return None

    def _set_scopes(self, recent: Recent, incident: Incident, scopes: list[int]) -> None:
        incident.scopes, incident.keys = scopes, 0
        incident.calm, incident.calm_run, incident.last_bad = 0.0, Tally(), recent.bucket
        describe(recent, incident)
        self._cover_anew(recent, incident)

    def _cover_anew(self, recent: Recent, incident: Incident) -> None:
        model, shares = recent.model, recent.shares(incident.scopes, incident.started)
        for other in self.open:
            if other is not incident and other.inside in ("", incident.id):
                other.inside = incident.id if all(shares[other.scopes] > HELD) else ""
        if model.measure.is_volume:
            rows = np.flatnonzero(shares)
            incident.shares = dict(zip(rows.tolist(), shares[rows].tolist(), strict=True))
        model.clear_windows(np.flatnonzero(shares))
        self.cover(model, recent.frame)

    def _resolve(self, recent: Recent, incident: Incident, how: str) -> IncidentRecord:
        model = recent.model
        incident.record = record_of(model, incident, recent.bucket, how)
        self.open.remove(incident)
        self.resolved = [*self.resolved, detail_of(model, incident)][-_RESOLVED_KEPT:]
        size, is_normal = size_of(model.family, incident.lately), how == "new_normal"
        former = Former(
            incident.record.scopes, incident.sign, size, recent.bucket, incident.hold, is_normal
        )
        self.former = [*self.former, former][-_FORMER_KEPT:]
        # A volume's wider scopes were judged by an estimate of what it left of them.
        model.clear_windows(np.array([*incident.scopes, *incident.shares]))
        if is_normal:
            shares = recent.shares(incident.scopes, recent.bucket + 1)
            for row, share in incident.shares.items():
                shares[row] = max(shares[row], share)
            model.relearn(shares)
            model.shift_effects(
                incident.scopes,
                incident.channel,
                incident.lately.x,
                incident.lately.n,
                incident.lately.e,
            )
        elif incident.last_bad - incident.started < _BRIEF:
            model.progress["top"] = np.maximum(model.progress["top"], incident.scores)
        for other in self.open:
            other.inside = "" if other.inside == incident.id else other.inside
        self.cover(model, recent.frame)
        return incident.record

    def cover(self, model: Model, frame: Frame) -> None:
        """Marks the leaves and keys of `frame` that open incidents hold."""
        lookup, exposure = frame.lookup, model.arrays.scopes["exposure"]
        lookup.leaf_cover[:] = lookup.code_cover[:] = 0
        exposure[:] = 1.0
        model.progress["places"] = _places(model, self.scopes)
        for incident in self.open:
            if incident.inside:
                continue
            is_held = np.isin(lookup.codes["row"], incident.scopes)
            lookup.leaf_cover[:] += is_held[lookup.members].any(axis=1)
            lookup.code_cover[:] += is_held
            rows, shares = list(incident.shares), np.array(list(incident.shares.values()))
            free, sole = exposure[rows, FREE], exposure[rows, SOLE]
            exposure[rows, SOLE] = sole * (1 - shares) + free * shares
            exposure[rows, FREE] = free * (1 - shares)


def _places(model: Model, scopes: list[int]) -> int:
    if ROOT in scopes:
        return 2**PLACE_BITS - 1
    values = model.arrays.scopes["parents"][scopes].ravel()
    return sum({1 << (row % PLACE_BITS) for row in values[values != NONE].tolist()})


def _longest(model: Model) -> int:
    settings = model.measure.settings
    return -(-settings.new_normal_after // settings.bucket)


def _new_incident(
    recent: Recent, scope: int, channel: int, view: int, sign: int, started: int
) -> Incident:
    model, bucket = recent.model, recent.bucket
    settings, hour = model.measure.settings, 3600 / model.rules["bucket_seconds"]
    shortest = tuning.LONE_SHORTEST_HOLD if model.rules["is_lone"] else tuning.SHORTEST_HOLD
    identity = [model.measure.name, (bucket + 1) * settings.bucket, model.names[scope], sign]
    incident = Incident(
        id=hashlib.sha256(msgspec.json.encode(identity)).hexdigest()[:32],
        scopes=[scope],
        channel=channel,
        sign=sign,
        view=view,
        started=started,
        widened=started,
        opened=bucket,
        hold=int(np.clip(hour, shortest, tuning.LONGEST_HOLD)),
        offset=0.0,
        lately=Tally(),
        last_bad=bucket,
        last_event=bucket,
        lasted=1,
    )
    describe(recent, incident)
    return incident


def _joined(recent: Recent, host: Incident, new: Incident) -> list[int]:
    """The scopes of both, the largest first, without those that the new one holds."""
    if recent.shares(host.scopes, host.started)[new.scopes[0]] > HELD:
        return host.scopes
    shares = recent.shares(new.scopes, host.started)
    scopes = [*(row for row in host.scopes if shares[row] <= HELD), *new.scopes]
    if len(scopes) > _MOST_SCOPES:
        return [ROOT]
    return sorted(scopes, key=lambda row: -recent.model.arrays.scopes["traffic"][row])


def _count_keys(recent: Recent, incident: Incident) -> None:
    count, worst = recent.keys(incident.scopes, incident.channel, incident.started, incident.sign)
    if count >= incident.keys:
        incident.keys, incident.top_keys = count, worst


def _report(recent: Recent, incident: Incident) -> IncidentRecord:
    _count_keys(recent, incident)
    incident.reported, incident.reported_at = copy(incident.lately), recent.bucket
    incident.record = record_of(recent.model, incident, recent.bucket, None)
    return incident.record
