"""Problems in words, for a person."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, cast

from shiftwatch_agents.engine.columns.times import SECOND, describe_span
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.kinds import RATE, kind_named
from shiftwatch_agents.engine.problems.facts import Deployed
from shiftwatch_agents.engine.problems.ranking import Place, Sign, standing
from shiftwatch_agents.engine.problems.records import Outcome
from shiftwatch_agents.engine.problems.symptoms import Symptom, moved_most
from shiftwatch_agents.engine.tracking.sentences import describe_move

_MOST_NAMES = 3
_ABOUT_AS_LIKELY = 0.9  # of the first's score


def lead_of(place: Place) -> Symptom:
    """A problem's signs are all symptoms."""
    return cast(Symptom, place.lead)


def deploy_of(place: Place) -> Deployed | None:
    """A place that another explains is a victim, whatever was deployed to it."""
    deploys = (cast(Symptom, each).deploy for each in place.signs)
    return None if place.explained_by or place.is_inferred else next(filter(None, deploys), None)


def describe_cause(place: Place) -> str:
    """Its `why`."""
    if place.is_inferred:
        return (
            f"No fault shows in {_name(place)} itself, but {_names(place.explains)} depend on it."
        )
    lead, reasons = lead_of(place), []
    if deploy := deploy_of(place):
        reasons.append(f"{deploy.name} was deployed at {_clock(deploy.time)}")
    if place.explained_by:
        reasons.append(f"but {_names(place.explained_by)} may be behind that")
    elif victims := _victims(place, place.explains):
        reasons.append(f"that would explain {_names(victims)}")
    elif len(monitors := _monitors(place.signs)) > 1:
        reasons.append(f"it also shows in {_listed(monitors[1:])}")
    return f"In {_name(place)}, {'; '.join([_departure(lead), *reasons])}."


def describe_open(places: Sequence[Place], incidents: Sequence[IncidentRecord]) -> str:
    """The summary of a problem that goes on."""
    first, lead = places[0], lead_of(places[0])
    rivals = [
        each
        for each in places[1:]
        if standing(each)[:2] == standing(first)[:2]
        and each.score >= _ABOUT_AS_LIKELY * first.score
    ]
    if not lead.scope and not deploy_of(first):
        text = "No telling where the cause is: it shows in all traffic."
    elif rivals:
        text = f"No telling whether the cause is {_names([first, *rivals], 'or')}."
    else:
        text = f"Likely cause: {_suspect(first)}."
    if first.is_inferred:
        return f"{text} {describe_cause(first)}{_cost(incidents, 'So far')}"
    text += f" In {_name(first)}," if rivals else " There," if lead.scope else " In it,"
    text += f" {_departure(lead)}."
    if len(monitors := _monitors(first.signs)) > 1:
        text += f" It also shows in {_listed(monitors[1:])}."
    if victims := _victims(first, [each for each in places[1:] if each not in rivals]):
        text += f" Also hit: {_names(victims)}."
    return text + _cost(incidents, "So far")


def describe_end(
    places: Sequence[Place], incidents: Sequence[IncidentRecord], outcome: Outcome, span: int
) -> str:
    """The summary of a problem whose incidents are all resolved."""
    subject = f"The problem in {_suspect(places[0])}{',' * bool(deploy_of(places[0]))}"
    if outcome == "not_a_fault":
        return f"{subject} was marked as not a fault."
    if outcome == "recovered":
        return f"{subject} is over after {describe_span(span)}.{_cost(incidents, 'In all')}"
    lasting = _listed([each.monitor for each in incidents if each.outcome == "new_normal"])
    return f"{subject} has not recovered. What {lasting} showed now counts as usual."


def _suspect(place: Place) -> str:
    if not (deploy := deploy_of(place)):
        return _name(place)
    version = "" if deploy.name in place.lead.scope.values() else f" with {deploy.name}"
    return f"{_name(place)}{version}, deployed at {_clock(deploy.time)}"


def _name(place: Place) -> str:
    sign = place.lead
    parts = [
        value if value == sign.service else f"{field} {value}" if value else f"no {field}"
        for field, value in sign.scope.items()
    ]
    return " ".join(sorted(parts, key=lambda part: part != sign.service)) or "all traffic"


def _victims(cause: Place, places: Sequence[Place]) -> list[Place]:
    """Without those that merely hold the cause. Those that fail come before those that idle."""
    others = [each for each in places if not each.lead.scope.items() <= cause.lead.scope.items()]
    return sorted(others, key=lambda each: each.is_echo)


def _names(places: Sequence[Place], word: str = "and") -> str:
    return _listed([_name(each) for each in places], word)


def _monitors(signs: Sequence[Sign]) -> list[str]:
    return list(dict.fromkeys(cast(Symptom, each).incident.monitor for each in signs))


def _listed(names: Sequence[str], word: str = "and") -> str:
    names = list(dict.fromkeys(names))
    if len(names) > _MOST_NAMES + 1:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES:,} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if names[1:] else names[0]


def _departure(symptom: Symptom) -> str:
    incident, since = symptom.incident, f"since {_clock(symptom.onset)}"
    subject, unit = incident.monitor, f" {incident.unit}" if incident.unit else ""
    seen: Any = symptom.observed
    usual: Any = symptom.expected
    if seen is None or usual is None:
        return f"{subject} has had no events {since}"
    if isinstance(seen, dict):
        moved = moved_most(seen, usual)
        subject, seen, usual = f"{moved} in {subject}", seen[moved], usual.get(moved, 0)
    kind = kind_named(incident.kind)
    was, now = describe_move(kind, usual, seen).removeprefix("from ").split(" to ")
    unit = "" if kind.is_share else unit
    limit = ", beyond the limit" if incident.reason == "limit" else ""
    verb = "rose" if seen > usual else "fell" if seen < usual else "kept"
    return f"{subject} {verb} to {now}{unit}{limit}, against {was} usually, {since}"


def _cost(incidents: Sequence[IncidentRecord], when: str) -> str:
    """One failure shows in every caller, so the largest incident stands for all."""
    counted = [each for each in incidents if each.excess and abs(each.excess) >= 1]
    if not counted:
        return ""
    worst = max(counted, key=lambda each: (each.kind == RATE.name, abs(each.excess or 0)))
    excess, kind = worst.excess or 0, kind_named(worst.kind)
    what = "events affected"
    if kind.is_share or kind.is_total:
        what = "more than usual" if excess > 0 else "fewer than usual"
    return f" {when}, {worst.monitor} has counted {abs(excess):,.0f} {what}."


def _clock(time: int) -> str:
    return f"{datetime.fromtimestamp(time // SECOND, UTC):%H:%M} UTC"
