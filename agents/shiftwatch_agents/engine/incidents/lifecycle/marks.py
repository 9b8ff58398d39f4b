"""What people have called no fault. The like of it in the same scope is followed, but not told."""

import msgspec

from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident
from shiftwatch_agents.engine.incidents.lifecycle.member import strength
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records import Scope

_MOST_MARKS = 500


class Size(msgspec.Struct, array_like=True):
    """Where an incident was, and how large."""

    places: list[tuple[Scope, int, int]]  # with the channel and the sign
    peak: float  # its largest departure in one bucket
    strength: float  # the same, beside the usual value
    area: float  # the sum of its departures
    bucket: int  # when it was that large

    @classmethod
    def of(cls, model: Model, incident: Incident) -> "Size":
        """So far."""
        members = [each for each in incident.members if each.is_shown]
        peak = (incident.peak or incident.worst)[incident.lead.channel]
        places = [(each.scope, each.channel, each.sign) for each in members]
        area = sum(each.area for each in members)
        return cls(
            places,
            abs(peak.departure),
            strength(model, *peak.values),
            area,
            int(model.progress["bucket"]),
        )

    def holds(self, other: "Size", margin: float) -> bool:
        """Whether the other is in the same place, and its worst bucket is not much worse."""
        is_small = other.peak <= margin * self.peak and other.strength <= margin * self.strength
        return is_small and all(place in self.places for place in other.places)


class Marks(msgspec.Struct):
    """Sizes by the incident's id."""

    marked: dict[str, Size] = {}
    unmarked: dict[str, Size] = {}  # the latest resolved incidents, which may yet be

    def remember(self, model: Model, incident: Incident, kept: list[str]) -> None:
        """Notes a resolved incident, and forgets all but those that are `kept`."""
        sizes = self.unmarked | {incident.id: Size.of(model, incident)}
        self.unmarked = {id_: sizes[id_] for id_ in kept if id_ in sizes}

    def add(self, id_: str) -> None:
        """One that is forgotten teaches nothing."""
        if id_ in self.unmarked:
            marked = self.marked | {id_: self.unmarked[id_]}
            self.marked = dict(list(marked.items())[-_MOST_MARKS:])

    def remove(self, id_: str) -> None:
        """Undoes `add`."""
        self.marked.pop(id_, None)

    def excuse(self, model: Model, incident: Incident) -> bool:
        """Whether it is a marked one going on, or like one. No mark excuses a limit again."""
        size, rules, settings = Size.of(model, incident), model.rules, model.measure.settings
        for id_, known in self.marked.items():
            if id_ == incident.marked_as and known.holds(size, rules["marked"]):
                return True
            # Or a scope would grow ever more deaf. The budget allows a false alarm in that time.
            age = (size.bucket - known.bucket) * settings.bucket / settings.false_alarm_every
            is_brief = size.area <= rules["worse"] * known.area and not incident.is_beyond_limit
            if is_brief and known.holds(size, rules["marked"] * 0.5**age):
                return True
        return False
