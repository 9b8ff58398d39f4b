"""Says which scopes an alarm is about, and corrects an open incident's."""

from dataclasses import replace

import numpy as np

from shiftwatch_agents.engine.incidents.evidence import Evidence
from shiftwatch_agents.engine.incidents.incident import Incident, Tally, band_variance, size_of
from shiftwatch_agents.engine.incidents.recent import HELD, Recent
from shiftwatch_agents.engine.incidents.records import Candidate
from shiftwatch_agents.engine.incidents.reports import values_of
from shiftwatch_agents.engine.incidents.state import GAUSSIAN, LONG, RECENT, SETTLED
from shiftwatch_agents.engine.incidents.surprise import matters

_LEAST_Z = 3.0
_LEAST_PART = 0.3
_CANDIDATES = 5
_LEAD_IN = 60  # buckets of a chart before the onset
_REVIEWED = 30  # buckets, unless the scope is thin


def scopes_behind(
    recent: Recent, taken: list[int], scope: int, channel: int, view: int, sign: int, since: int
) -> list[int]:
    """The scopes that explain an alarm in `scope`, outside those that are `taken`."""
    model = recent.model
    if len(model.live) == 1:
        return [scope]
    evidence = recent.evidence(since, channel, view, sign)
    arrays, found = model.arrays, []
    keys = [row for row in taken if arrays.scopes["tier"][row] == model.key_tier]
    # A second key in trouble is no sign yet that the first one's trouble has spread.
    is_around = evidence.total(1.0 * evidence.holds(keys)) > 0
    evidence = replace(evidence, penalty=evidence.penalty + 5 * is_around)
    evidence = _without_minor_keys(recent, evidence.only(~evidence.holds(taken)), [scope])
    # Among thousands of scopes some look odd by chance. One must be about as clear as the alarm.
    floors = arrays.tiers["floor"][arrays.scopes["tier"]]
    z = evidence.scores()[1]
    allowed = _related(evidence, [scope]) & (z >= np.minimum(0.8 * floors, max(z[scope], 4.5)))
    allowed[scope] = True
    plan = evidence.explanation(allowed, _LEAST_Z)
    x, n, e = evidence.sums()
    for row, clarity in plan:
        usual = arrays.views["usual"][row, channel, SETTLED].max() * model.rules["margin"]
        is_clear = clarity > max(usual, 1.2 * floors[row]) * model.progress["caution"][SETTLED]
        weight = 1.0 * (recent.bucket + 1 - since) if model.measure.is_volume else n[row]
        is_large = model.rules["quantile"] or matters(model.rules, x[row] / weight, e[row] / weight)
        is_clear &= np.abs(arrays.views["z"][row, channel]).max() > _LEAST_Z  # and not by retries
        if is_large and (is_clear or row == plan[0][0]):
            found.append(row)
    if not found and plan and arrays.scopes["tier"][plan[0][0]] > arrays.scopes["tier"][scope]:
        return []  # the cause is a narrower scope, whose change is too small to matter
    return found or [scope]


def _without_minor_keys(recent: Recent, evidence: Evidence, scopes: list[int]) -> Evidence:
    """A thin key's few events come in clumps, and look odd. It must hold much of the departure."""
    x, _, e = evidence.sums()
    excess = np.abs(x - e)
    is_key = recent.model.arrays.scopes["tier"] == recent.model.key_tier
    is_minor = is_key & (excess < _LEAST_PART * excess[scopes].max())
    is_minor[scopes] = False
    return replace(evidence, penalty=np.where(is_minor, np.inf, evidence.penalty))


def _related(evidence: Evidence, scopes: list[int]) -> np.ndarray:
    """The scopes that hold a fair part of these scopes' traffic, or lie mostly within them."""
    weights = evidence.n + np.abs(evidence.base) * (evidence.family != GAUSSIAN)
    is_in = evidence.holds(scopes)
    shared, whole = evidence.total(weights * is_in), evidence.total(weights)
    is_related = shared > 0.1 * np.minimum(whole, weights[is_in].sum())
    is_slot = evidence.members[:, 0] < 0  # a crowded bucket does not say which leaves a key has
    if is_slot.any():
        is_related |= whole > 0
    return is_related


def corrected_scopes(recent: Recent, incident: Incident, taken: list[int]) -> list[int] | None:
    """Scopes that explain `incident` clearly better than its own do, with any second fault."""
    gap = max(recent.model.arrays.series["gap"][incident.scopes[0], incident.channel], 1.0)
    since = max(incident.widened, recent.bucket + 1 - int(_REVIEWED * gap))
    if recent.model.measure.is_volume:
        if incident.started <= recent.first or incident.widened != incident.started:
            return None  # what its traffic was made of is no longer known
        since = incident.started
    evidence = recent.evidence(since, incident.channel, incident.view, incident.sign)
    evidence = _without_minor_keys(recent, evidence.only(~evidence.holds(taken)), incident.scopes)
    plan = evidence.explanation(_related(evidence, incident.scopes), _LEAST_Z)
    if not plan or plan[0][0] in incident.scopes[:1]:
        return None
    new, old = _gain(evidence, [row for row, _ in plan]), _gain(evidence, incident.scopes)
    is_early = recent.bucket - incident.opened <= 10 and incident.widened == incident.started
    if len(plan) > 1 and plan[0][0] in incident.scopes:
        return None
    if taken and set(taken) <= set(np.flatnonzero(recent.shares([plan[0][0]], since) > HELD)):
        return None  # only an alarm may put one incident around others
    if len(incident.scopes) > 1:
        return [plan[0][0]] if _gain(evidence, [plan[0][0]]) > 0.95 * old else None
    if len(plan) > 1:  # the others may be unrelated, and go on whatever this one is called
        others = [row for row, _ in plan[1:]]
        old = max(old, _gain(evidence, [*incident.scopes, *others]))
    return [plan[0][0]] if new > (1.003 * old + 1 if is_early else 1.1 * old + 4) else None


def _gain(evidence: Evidence, scopes: list[int]) -> float:
    total = 0.0
    for scope in scopes:
        total += max(float(evidence.scores()[0][scope]), 0.0)
        evidence = evidence.only(~evidence.holds([scope]))
    return total


def describe(recent: Recent, incident: Incident) -> None:
    """Fills in its values, chart and candidates, for the scopes that it now has."""
    model, scopes, channel = recent.model, incident.scopes, incident.channel
    trace = recent.trace(scopes, channel, incident.view)
    long = recent.trace(scopes, channel, LONG)
    since = (
        max(incident.widened, recent.bucket - _REVIEWED) if incident.record else incident.started
    )
    is_late = trace.buckets >= since

    def tally(trace: tuple[np.ndarray, ...]) -> Tally:
        return Tally(*(float(each[is_late].sum()) for each in trace[1:]))

    lately = tally(trace)
    if not lately.n:
        return
    incident.lately, incident.size = lately, size_of(model.family, lately)
    incident.offset = size_of(model.family, Tally(lately.e, lately.n, tally(long).e))
    channels = range(len(model.categories))
    incident.mix = [tally(recent.trace(scopes, each, incident.view)) for each in channels]
    incident.worst = Tally()
    incident.note_worst(model.family)
    noise = float(model.arrays.series["noise"][scopes[0], channel])
    wander = float(model.arrays.views["wander"][scopes[0], channel, RECENT])
    incident.points, incident.stride = [], 1
    is_drawn = (trace.n > 0) & (trace.buckets >= incident.started - _LEAD_IN)
    for bucket, x, n, e in zip(*(each[is_drawn].tolist() for each in trace), strict=True):
        incident.draw(bucket, x, n, e, band_variance(model.family, n, e, noise, wander))
    rows = list(scopes)
    if len(model.live) > 1:
        evidence = recent.evidence(since, channel, incident.view, incident.sign)
        score = np.where(_related(evidence, scopes), evidence.scores()[0], -np.inf)
        rows += [
            int(row) for row in np.argsort(-score, kind="stable")[:_CANDIDATES] if score[row] > 0
        ]
    incident.candidates = []
    for row in list(dict.fromkeys(rows))[:_CANDIDATES]:
        own = tally(recent.trace([row], channel, incident.view)) if [row] != scopes else lately
        mix = [tally(recent.trace([row], each, incident.view)) for each in channels]
        incident.candidates.append(Candidate(model.names[row], *values_of(model, own, mix)))
