"""Turns an alarm into the scopes to blame, and checks an open incident's name."""

import numpy as np

from shiftwatch_agents.engine.incidents.constants import JUMP, STEP
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident, totals
from shiftwatch_agents.engine.incidents.lifecycle.member import Member, strength
from shiftwatch_agents.engine.incidents.locate import search
from shiftwatch_agents.engine.incidents.locate.evidence import Evidence
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.locate.trails import onset, trails
from shiftwatch_agents.engine.incidents.records import Candidate, Part, Piece, Value
from shiftwatch_agents.engine.incidents.records.values import values_of
from shiftwatch_agents.engine.incidents.rules import NONE, SHARE

_CANDIDATES, _MOST_PIECES = 5, 20
_REVIEWED, _DESCRIBED = 30, 4  # buckets


def member_of(recent: Recent, row: int, channel: int, sign: int, earliest: int) -> Member:
    """A scope that departs, with its onset and size."""
    model, bucket, rules = recent.model, recent.bucket, recent.model.rules
    own = model.arrays.scores[row, channel]
    view = int(own["clearest"]) if own["score"] * sign > 0 else STEP
    started = min(max(onset(model, row, channel, view, sign, bucket), earliest), bucket)
    if own["is_beyond"] and own["score"] * sign <= 1:
        started = max(bucket + 1 - int(own["limit_run"]), earliest)
    x, n, e = trail = trails(model, [row], channel, started, bucket)
    seen, usual, _ = (float(each[0]) for each in trail.means())
    departures = sign * (x - e)[n > 0] / n[n > 0]
    expected = model.arrays.views["expected"][row, channel]
    offset = float(expected[JUMP] - expected[STEP]) * (view == JUMP and started == bucket)
    scope, hold = model.arrays.scopes[row], rules["hold"]
    if (gap := started - scope["last_bad"]) < rules["flapping"]:  # it may come back again
        hold = max(hold, min(2 * gap, rules["flapping"]))
    shares = recent.shares(row, started)
    overlapping = np.flatnonzero(shares)
    return Member(
        row=row,
        scope=model.watchlist.names[row],
        channel=channel,
        sign=sign,
        view=max(view, STEP),
        offset=offset,
        started=started,
        joined=bucket,
        seen=seen,
        usual=usual + offset,
        area=float(departures.sum()),
        peak=float(departures.max(initial=0)),
        hold=int(max(hold, scope["hold"])),
        last_bad=bucket,
        last_event=bucket,
        shares=dict(zip(overlapping.tolist(), shares[overlapping].tolist(), strict=True)),
        is_beyond_limit=bool(own["is_beyond"]) and sign == rules["limit_side"],
    )


def rows_behind(recent: Recent, taken: list[int], row: int, channel: int, sign: int) -> list[int]:
    """The scopes that explain an alarm, outside those that are `taken`. The first is its cause.

    There are none if its parts are each as usual.
    """
    model, arrays = recent.model, recent.model.arrays
    if len(arrays.scopes) == 1:
        return [row]
    own, odd = arrays.scores[:, channel], model.rules["odd"]
    since = onset(model, row, channel, int(own["clearest"][row]), sign, recent.bucket)
    # Among thousands of scopes some look odd by chance. Each must also be so by its own past.
    z = (sign * arrays.views["z"][:, channel]).max(axis=1)
    is_odd = (z > odd) & (arrays.scopes["depth"] == 0)
    if model.measure.is_volume:  # a flood may come from a scope that has no past
        is_odd |= (arrays.scopes["born"] >= since) & (sign > 0)
    evidence = recent.evidence(since, channel, sign, is_odd).without(taken)
    plan = search.explanation(evidence, search.overlapping(evidence, [row]))
    if len(plan) == 1:
        plan = _split(recent, evidence, plan[0], channel, since)
    is_faint = evidence.scores[plan[0] if plan else row] < odd**2 / 2
    if is_faint and recent.share_owned(row, sign * own["score"] <= 1) > 0.5:
        return []
    if not plan or arrays.scopes["depth"][plan[0]]:
        return [row]
    # What is not clear beside the first will have an alarm of its own.
    tiers, rest = arrays.scopes["tier"], evidence.without(plan[:1]).scores
    is_clear = (sign * own["score"] > 1) & (rest > arrays.tiers["floor"][tiers] ** 2 / 2)
    is_clear |= (tiers == tiers[plan[0]]) & (sign * own["score"] > 0.5)
    return [plan[0], *(each for each in plan[1:] if is_clear[each])]


def _split(recent: Recent, evidence: Evidence, row: int, channel: int, since: int) -> list[int]:
    """Faults of quite different sizes are not one, though they come at once."""
    model, inside = recent.model, evidence.only(evidence.holds([row]))
    is_inside = (evidence.shares([row]) > search.INSIDE) & ~search.around(evidence, row)
    parts = search.siblings(inside, np.where(is_inside, evidence.scores, 0))
    if len(parts) < 2 or model.scale.family == SHARE:
        return [row]
    seen, usual, _ = trails(model, parts, channel, since, recent.bucket).means()
    sizes = np.array([strength(model, *each) for each in zip(seen, usual, strict=True)])
    order = np.argsort(-sizes, kind="stable")
    is_apart = sizes[order[0]] > model.rules["worse"] ** 2 * np.median(sizes[order[1:]])
    is_relative = (
        usual > model.rules["odd"] * np.sqrt(model.arrays.scores["variance"][parts, channel])
    ).all()
    return [parts[i] for i in order] if is_apart and is_relative and (seen > 0).all() else [row]


def _evidence_of(recent: Recent, incident: Incident, taken: list[int]) -> Evidence | None:
    """None where there is nothing to choose, or a volume's usual make-up is no longer known."""
    model, since = recent.model, max(each.started for each in incident.members)
    if len(model.arrays.scopes) == 1 or (model.measure.is_volume and since <= recent.first):
        return None
    if not model.measure.is_volume:
        since = max(since, recent.bucket - _REVIEWED)
    is_odd = model.arrays.scopes["tier"] != NONE
    is_odd[taken] = False
    return recent.evidence(since, incident.lead.channel, incident.lead.sign, is_odd).without(taken)


def better_row(recent: Recent, incident: Incident, taken: list[int]) -> int | None:
    """One scope that explains an incident clearly better than its own, or as well as several."""
    if (evidence := _evidence_of(recent, incident, taken)) is None:
        return None
    rows = incident.rows
    plan = search.explanation(
        evidence, search.overlapping(evidence, rows) & _is_alike(recent, rows)
    )
    if not plan or plan[0] in rows or any(search.around(evidence, row)[plan[0]] for row in taken):
        return None
    if len(rows) > 1:  # the search prefers one scope to several unless they are clearly better
        return plan[0] if (evidence.shares(plan[:1])[rows] > search.INSIDE).all() else None
    others = [row for row in plan[1:] if row not in rows]
    is_better = search.is_clearly_better(evidence.score_of(plan), evidence.score_of(rows + others))
    return plan[0] if is_better else None


def explains(recent: Recent, new: Member, incident: Incident) -> bool:
    """Whether a young incident was only the first sign of a fault in another scope."""
    rows, lead = incident.rows, incident.lead
    is_young = recent.bucket - incident.opened < recent.model.rules["hold"]
    is_inner = any(each.holds(new.row) for each in incident.members)
    if not is_young or is_inner or not all(row in new.shares for row in rows):
        return False
    is_odd = recent.model.arrays.scopes["tier"] != NONE
    evidence = recent.evidence(incident.started, lead.channel, lead.sign, is_odd)
    is_better = evidence.scores[new.row] > evidence.score_of(rows)
    return bool(is_better and not evidence.without([new.row]).score_of(rows))


def _is_alike(recent: Recent, rows: list[int]) -> np.ndarray:
    """In a crowded bucket, a key and a leaf cannot be weighed against each other twice."""
    is_key = recent.model.arrays.scopes["tier"] == recent.model.watchlist.key_tier
    return (is_key == is_key[rows[0]]) | (not recent.is_crowded)


def list_candidates(recent: Recent, incident: Incident, taken: list[int]) -> None:
    """Fills in the scopes that could explain it, and one that does so about as well as its own."""
    model, rows, incident.rival = recent.model, incident.rows, None
    names, since = model.watchlist.names, max(each.started for each in incident.members)
    if (evidence := _evidence_of(recent, incident, taken)) is not None:
        scores = np.where(search.overlapping(evidence, rows), evidence.scores, -np.inf)
        best = [int(r) for r in np.argsort(-scores, kind="stable")[:_CANDIDATES] if scores[r] > 0]
        if len(rows) == 1:
            incident.rival = search.rival(evidence, rows[0], best, names.__getitem__)
        rows = list(dict.fromkeys(rows + best))
    incident.candidates = [
        Candidate(
            names[row],
            *values_of(model, totals(model, [row], since, recent.bucket)),
            names[row] == incident.rival,
        )
        for row in rows[:_CANDIDATES]
    ]


def describe_parts(recent: Recent, incident: Incident) -> None:
    """Fills in the values and the other names of each scope that is bad now."""
    model, bucket, names = recent.model, recent.bucket, recent.model.watchlist.names

    def values(row: int, since: int) -> tuple[Value, Value]:
        return values_of(model, totals(model, [row], since, bucket))

    for member in (each for each in incident.members if each.is_shown and each.last_bad == bucket):
        since = max(member.started, bucket + 1 - _DESCRIBED)
        within, pieces = recent.other_names(member.row, since) if len(names) > 1 else ([], [])
        pieces.sort(key=lambda row: [*names[row].items()])  # rows depend on the order of arrival
        if len(pieces) > 1 and (evidence := _evidence_of(recent, incident, [])):
            scores = evidence.scores
            pieces = sorted((row for row in pieces if scores[row] > 0), key=lambda r: -scores[r])
        member.part = Part(
            *values(member.row, since),
            {k: v for row in within for k, v in names[row].items() if k not in member.scope},
            [Piece(names[row], *values(row, since)) for row in pieces[:_MOST_PIECES]],
        )


def count_keys(recent: Recent, incident: Incident) -> None:
    """Fills in how many keys it has touched, and the worst."""
    lead = incident.lead
    count, worst = recent.keys(incident.rows, lead.channel, incident.started, lead.sign)
    if count >= incident.keys:
        incident.keys, incident.top_keys = count, worst
