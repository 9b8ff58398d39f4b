"""A monitor's incidents, and the few things that can be done to them."""

import hashlib
from copy import copy

import msgspec

from shiftwatch_agents.engine.incidents.lifecycle import naming, teaching
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident, tallies
from shiftwatch_agents.engine.incidents.lifecycle.marks import Marks
from shiftwatch_agents.engine.incidents.lifecycle.member import Member
from shiftwatch_agents.engine.incidents.lifecycle.states import State
from shiftwatch_agents.engine.incidents.lifecycle.teaching import Change, NewNormals
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import IncidentDetail, IncidentRecord, Mark
from shiftwatch_agents.engine.incidents.records.reports import detail_of, record_of

_RESOLVED_KEPT, _FORMER = 50, 20


class Book(msgspec.Struct):
    """The open incidents, the latest resolved ones, and what has been learnt from earlier ones."""

    open: list[Incident] = []
    resolved: list[IncidentDetail] = []
    normals: NewNormals = msgspec.field(default_factory=NewNormals)
    marks: Marks = msgspec.field(default_factory=Marks)

    @property
    def members(self) -> list[Member]:
        """The covered scopes."""
        return [each for incident in self.open for each in incident.members if each.is_open]

    def within(self, outer: Member) -> list[Member]:
        """The covered scopes inside this one."""
        return [each for each in self.members if each is not outer and outer.holds(each.row)]

    def taken(self, incident: Incident) -> list[int]:
        """The scopes of other incidents, but for those around this one."""
        own, lead = {each.row for each in incident.members}, incident.rows[0]
        return [each.row for each in self.members if each.row not in own and not each.holds(lead)]

    def start(self, recent: Recent, new: Member) -> Incident:
        """Opens an incident. It is not told while it is like one that was marked as no fault."""
        incident = Incident(
            id=_id(recent, new), members=[new], started=new.started, opened=recent.bucket
        )
        self.open.append(incident)
        incident.describe(recent.model, new.started, recent.bucket)
        self._cover(recent.model, new)
        return incident

    def replace(self, recent: Recent, incident: Incident, old: list[Member], new: Member) -> None:
        """Gives an incident a scope, in the place of none or some."""
        kept = [m for m in incident.members if m not in old and m.row != new.row]
        incident.members = [new, *kept] if old else [*kept, new]
        incident.former += [m.scope for m in old if new.holds(m.row)][
            : _FORMER - len(incident.former)
        ]
        new.lasted = max([new.lasted, *(each.lasted for each in old)])
        new.hold = max([new.hold, *(each.hold for each in old)])
        self._cover(recent.model, new)
        if new.is_shown:
            incident.keys, incident.started = 0, min(incident.started, new.started)
            incident.describe(recent.model, new.started, recent.bucket)

    def _cover(self, model: Model, new: Member) -> None:
        others = self._clear_windows(model, new)
        model.arrays.views["top"][others] = model.arrays.views["far"][others] = 0

    def _clear_windows(self, model: Model, member: Member) -> list[int]:
        named = {each.row for each in self.members}
        teaching.clear_windows(model, others := [row for row in member.shares if row not in named])
        teaching.cover(model, self.members)
        return others

    def release(self, model: Model, member: Member, first: int, last: int) -> None:
        """Learns from a scope that is no longer open. These buckets show its level."""
        if member.state == State.NEW_NORMAL:
            self.normals.add(model, Change.of(model, member, first, last))
        self._clear_windows(model, member)
        if member.state == State.RECOVERED and member.area <= member.peak * model.rules["width"]:
            teaching.learn_burst(model, member)
        scope = model.arrays.scopes[member.row]
        scope["last_bad"], scope["hold"] = member.last_bad, member.hold * model.rules["kept_hold"]

    def report(self, recent: Recent, incident: Incident) -> list[IncidentRecord]:
        """Its record, if there is news that people are told."""
        model, bucket = recent.model, recent.bucket
        if not incident.is_told and not self.marks.excuse(model, incident):
            incident.is_told, incident.has_news, incident.record = True, True, None
        if not incident.has_news:
            return []
        if not incident.record:
            incident.opened = bucket
        naming.count_keys(recent, incident)
        naming.list_candidates(recent, incident, self.taken(incident))
        naming.describe_parts(recent, incident)
        incident.reported = copy((incident.peak or incident.lately)[incident.lead.channel])
        incident.reported_at, incident.has_news = bucket, False
        incident.record = record_of(model, incident, bucket, None)
        return [incident.record] * incident.is_wanted(model)

    def show(self, recent: Recent, incident: Incident) -> IncidentDetail:
        """An open one as it stands now. That changes nothing."""
        model, shown = recent.model, copy(incident)
        if (now := tallies(model, shown.rows, recent.bucket))[0].n:
            shown.lately = now
            naming.count_keys(recent, shown)
            naming.list_candidates(recent, shown, self.taken(incident))
        latest = record_of(model, shown, recent.bucket, None)
        return msgspec.structs.replace(detail_of(model, shown), latest=latest)

    def resolve(
        self, recent: Recent, incident: Incident, end: State | Mark
    ) -> list[IncidentRecord]:
        """Its last record, if people were told of it."""
        model = recent.model
        incident.record = record_of(model, incident, recent.bucket, end)
        self.open.remove(incident)
        if not incident.is_wanted(model):
            return []
        self.resolved = [*self.resolved, detail_of(model, incident)][-_RESOLVED_KEPT:]
        self.marks.remember(model, incident, [each.incident.id for each in self.resolved])
        return [incident.record]

    def mark(self, recent: Recent, id_: str, mark: Mark) -> list[IncidentRecord]:
        """Ends an incident as a person has judged it, if it is still open, and learns from that."""
        model, bucket, records = recent.model, recent.bucket, []
        for incident in [each for each in self.open if each.id == id_]:
            records = self.resolve(recent, incident, mark)
            if mark == "not_a_fault" or incident.is_beyond_limit:
                # It goes on untold, so that no other scope is blamed and it can still get worse.
                incident.id, incident.marked_as = _id(recent, incident.lead, id_), id_
                incident.is_told, incident.severity = False, "warning"
                self.open.append(incident)
                self.marks.add(id_)
                continue
            for member in [each for each in incident.members if each.is_open]:
                member.state, first = State.NEW_NORMAL, bucket + 1 - int(model.rules["least_hold"])
                self.release(model, member, max(member.started, first), bucket)
                self.normals.changes[-1].marked_as = id_
        if mark == "not_a_fault":
            self.marks.add(id_)
        return records

    def unmark(self, model: Model, id_: str) -> None:
        """Takes a mark back. A fault that goes on is then told anew."""
        self.marks.remove(id_)
        for change in [each for each in self.normals.changes if each.marked_as == id_]:
            self.normals.undo(model, change)

    def is_akin(self, new: Member, lead: Member, found: list[Member]) -> bool:
        """Two values of a field may fail at once by chance. More do not."""
        siblings = {each.row for each in [*found, *self.members] if new.is_sibling(each)}
        is_sibling = lead.row in siblings and len(siblings) > 2
        return is_sibling or bool(new.scope.items() & lead.scope.items())


def _id(recent: Recent, member: Member, *others: str) -> str:
    measure = recent.model.measure
    at = (recent.bucket + 1) * measure.settings.bucket
    identity = [measure.name, at, member.scope, member.sign, *others]
    return hashlib.sha256(msgspec.json.encode(identity)).hexdigest()[:32]
