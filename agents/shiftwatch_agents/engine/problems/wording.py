"""Problems in words, for a person."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from shiftwatch_agents.engine.bucketing.blindness import cause_of
from shiftwatch_agents.engine.columns.times import SECOND, describe_span
from shiftwatch_agents.engine.incidents.records import IncidentRecord, Outcome
from shiftwatch_agents.engine.kinds import kind_named
from shiftwatch_agents.engine.problems.facts import Deployed
from shiftwatch_agents.engine.problems.links import Ranking
from shiftwatch_agents.engine.problems.ranking import Place
from shiftwatch_agents.engine.problems.settings import SERVICE_FIELD
from shiftwatch_agents.engine.problems.symptoms import Symptom, moved_most
from shiftwatch_agents.engine.tracking.sentences import format_pair

_MOST_NAMES, _LEAST_EXCESS = 3, 10
_ABOUT_AS_LIKELY = 0.9  # of the first's score


def deploy_of(place: Place[Symptom]) -> Deployed | None:
    """A place that another explains is a victim, whatever was deployed to it."""
    if place.explained_by or place.is_inferred:
        return None
    return next((each.deploy for each in place.signs if each.deploy), None)


def describe_cause(place: Place[Symptom]) -> str:
    """Its `why`."""
    if place.is_inferred:
        return f"No fault shows in {_name(place)}, but {_names(place.explains)} depend on it."
    text = _finding(place)
    if place.explained_by:
        return f"{text}, but {_names(place.explained_by)} may be behind that."
    if deploy := deploy_of(place):
        text += f", after the deploy of {deploy.name} at {_clock(deploy.time)}"
    if victims := _victims(place, place.explains):
        text += f", which would explain {_names(victims)}"
    return f"{text}."


def describe_open(places: Ranking, incidents: Sequence[IncidentRecord]) -> str:
    """The summary of a problem that goes on. Its first sentence is a heading."""
    first, cost = places[0], _cost(incidents, "So far")
    least = _ABOUT_AS_LIKELY * first.score
    rivals = [each for each in places[1:] if each.tier == first.tier and each.score >= least]
    if not (first.lead.scope or deploy_of(first)):
        text = "No telling where the cause is."
    elif rivals:
        text = f"No telling whether the cause is {_names([first, *rivals], 'or')}."
    else:
        text = f"Likely cause: {_suspect(first)}."
    if first.is_inferred:
        return f"{text} {describe_cause(first)}{cost}"
    text += f" {_finding(first)}."
    if others := [
        s.incident.monitor for s in first.signs if s.incident.monitor != first.lead.incident.monitor
    ]:
        text += f" It also shows in {_listed(others)}."
    if victims := _victims(first, [each for each in places[1:] if each not in rivals]):
        text += f" Also hit: {_names(victims)}."
    return text + cost


def describe_end(
    places: Ranking, incidents: Sequence[IncidentRecord], outcome: Outcome, span: int
) -> str:
    """The summary of a problem whose incidents are all resolved."""
    subject = f"The problem in {_suspect(places[0])}{',' * bool(deploy_of(places[0]))}"
    if outcome == "not_a_fault":
        return f"{subject} was marked as not a fault."
    if outcome == "recovered":
        return f"{subject} is over after {describe_span(span)}.{_cost(incidents, 'In all')}"
    lasting = _listed([each.monitor for each in incidents if each.outcome == "new_normal"])
    return f"{subject} has not recovered. What {lasting} showed now counts as usual."


def _suspect(place: Place[Symptom]) -> str:
    if not (deploy := deploy_of(place)):
        return _name(place)
    version = "" if deploy.name in place.lead.scope.values() else f" with {deploy.name}"
    return f"{_name(place)}{version}, deployed at {_clock(deploy.time)}"


def _name(place: Place[Symptom]) -> str:
    """A service, and a version that was deployed, need not be told as such."""
    sign = place.lead
    if cause := cause_of(sign.incident):
        return f"{cause} records"
    named = (value for field, value in sign.scope.items() if SERVICE_FIELD.search(field))
    known = [sign.service or next(named, None), sign.deploy and sign.deploy.name]
    plain = [value for value in known if value and value in sign.scope.values()]
    others = (f"{k} {v}" if v else f"no {k}" for k, v in sign.scope.items() if v not in plain)
    return " ".join(map(str, [*plain, *others])) or "all traffic"


def _victims(cause: Place[Symptom], places: Ranking) -> Ranking:
    """Without those that merely hold the cause. Those that fail come before those that idle."""
    others = [each for each in places if not each.lead.scope.items() <= cause.lead.scope.items()]
    return sorted(others, key=lambda each: each.is_echo)


def _names(places: Ranking, word: str = "and") -> str:
    return _listed([_name(each) for each in places], word)


def _listed(names: Sequence[str], word: str = "and") -> str:
    names = list(dict.fromkeys(names))
    if len(names) > _MOST_NAMES + 1:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES:,} more"]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if names[1:] else names[0]


def _finding(place: Place[Symptom]) -> str:
    symptom, incident = place.lead, place.lead.incident
    subject, since = incident.monitor, f"since {_clock(symptom.onset)}"
    seen: Any = symptom.observed
    usual: Any = symptom.expected
    if cause_of(incident) or seen is None or usual is None:
        return f"Records of {subject} have been {cause_of(incident) or 'missing'} {since}"
    if isinstance(seen, dict):
        moved = moved_most(seen, usual)
        subject, seen, usual = f"{moved} in {subject}", seen[moved], usual.get(moved, 0)
    kind = kind_named(incident.kind)
    was, now = format_pair(kind, usual, seen)
    now += f" {incident.unit}" if incident.unit and not kind.is_share else ""
    verb, bar = "rose to" if seen > usual else "fell to", f"against {was} usually"
    if incident.reason == "limit":
        verb, bar = "reached", "which breaks the limit"
    return f"In {_name(place)}, {subject} {verb} {now}, {bar}, {since}"


def _cost(incidents: Sequence[IncidentRecord], when: str) -> str:
    """One failure shows in every caller, so the largest incident stands for all."""
    counted = [
        r for r in incidents if r.excess and abs(r.excess) >= _LEAST_EXCESS and not cause_of(r)
    ]
    if not counted:
        return ""
    worst = max(counted, key=lambda r: (kind_named(r.kind).counts_yeses, abs(r.excess or 0)))
    excess, kind = worst.excess or 0, kind_named(worst.kind)
    what = "events with unusual"
    if kind.is_share or kind.is_total:
        what = "more than usual in" if excess > 0 else "fewer than usual in"
    return f" {when}: {abs(excess):,.0f} {what} {worst.monitor}."


def _clock(time: int) -> str:
    return f"{datetime.fromtimestamp(time // SECOND, UTC):%H:%M} UTC"
