"""What an alarm does to a monitor's incidents.

| An alarm's scope                                               | Then                    |
|----------------------------------------------------------------|-------------------------|
| returns to what was usual before a new normal                  | it is learnt in silence |
| hands its traffic over to new siblings, or takes theirs        | it is learnt in silence |
| explains a young incident that it overlaps                     | that one is renamed     |
| holds a scope of an incident, and is not much worse            | that incident widens    |
| is as bad as one, and shares a value or a field and an onset   | that one gains a scope  |
| comes in a storm of incidents                                  | the last gains a scope  |
| is anything else                                               | an incident opens       |
"""

import numpy as np

from shiftwatch_agents.engine.incidents.constants import WARM_UP
from shiftwatch_agents.engine.incidents.lifecycle import naming, teaching
from shiftwatch_agents.engine.incidents.lifecycle.book import Book
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident
from shiftwatch_agents.engine.incidents.lifecycle.member import Member, is_worse
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.rules import DAY, MINUTE, NONE, ROOT, TINY, matters

_MOST_ALARMS = 20  # that are looked into in one bucket; the rest come again in the next


def take_alarms(book: Book, recent: Recent) -> None:
    """The clearest first. What one explains is not looked into again."""
    scopes, own = recent.model.arrays.scopes, recent.model.arrays.scores
    urgency = np.where(np.abs(own["score"]) > 1, np.abs(own["score"]), 0.0)
    excess = own["limit_x"] - own["limit_n"] * recent.model.rules["limit"]
    excess = excess**2 / (own["limit_n"] + TINY)
    urgency = np.maximum(urgency, own["is_beyond"] * (1 + excess) / (2 + excess))
    urgency[(scopes["touched"] != recent.bucket) | (scopes["depth"] > 0)] = 0
    for _ in range(_MOST_ALARMS):
        row, channel = map(int, np.unravel_index(urgency.argmax(), urgency.shape))
        if not urgency[row, channel]:
            return
        urgency[[row, *_take_alarm(book, recent, row, channel)]] = 0


def _take_alarm(book: Book, recent: Recent, row: int, channel: int) -> list[int]:
    """Returns the rows that it has explained."""
    model, rules, arrays = recent.model, recent.model.rules, recent.model.arrays
    own, sign, rows = arrays.scores[row, channel], int(rules["limit_side"]), [row]
    score = float(own["score"])
    if abs(score) > 1 and not (own["is_beyond"] and score * sign < 0):
        sign = 1 if score > 0 else -1
        if change := book.normals.ended_by(model, row, channel, sign, recent.bucket):
            return list(change.shares)
        risen = arrays.views["z"][row, :, own["clearest"]]
        if model.watchlist.categories and sign < 0 and risen.max() > rules["odd"]:
            channel, sign = int(risen.argmax()), 1  # what has grown says more
        rows = naming.rows_behind(recent, [each.row for each in book.members], row, channel, sign)
    if not rows:  # its parts are each as usual, so it has something to learn
        teaching.clear_windows(model, [row])
        arrays.scores["paused"][row, channel] = rules["longest"] + 1
    is_clear = abs(score) >= arrays.tiers["critical"][arrays.scopes["tier"][row]]
    earliest = arrays.scopes["last_bad"] + 1
    found = [naming.member_of(recent, each, channel, sign, int(earliest[each])) for each in rows]
    explained = [each for new in found for each in new.shares]
    for new in found:
        is_slight = new.row != row and not matters(rules, new.seen, new.usual)
        if arrays.scopes["depth"][new.row] or is_slight or _hands_over(recent, new):
            continue
        is_critical = new.clarity(model) >= 1 or (is_clear and new is found[0])
        incident = _place(book, recent, new, found)
        if is_critical and incident.severity != "critical":
            incident.severity, incident.has_news = "critical", True
    return explained


def _place(book: Book, recent: Recent, new: Member, found: list[Member]) -> Incident:
    """Puts a scope into the incident that it is a part of, or into a new one."""
    model, rules = recent.model, recent.model.rules
    alike = [each for each in book.open if each.lead.sign == new.sign or model.watchlist.categories]
    for incident in alike:
        if (old := _replaced(book, recent, incident, new, found)) is not None:
            book.replace(recent, incident, old, new)
            return incident
    span = rules["storm_minutes"] * MINUTE / rules["seconds"]
    storm = [each for each in alike if recent.bucket - each.opened < span]
    if len(storm) < (rules["storm"] if model.measure.settings.joins_siblings else _MOST_ALARMS):
        return book.start(recent, new)
    book.replace(recent, storm[-1], [], new)
    return storm[-1]


def _replaced(
    book: Book, recent: Recent, incident: Incident, new: Member, found: list[Member]
) -> list[Member] | None:
    """The scopes of an incident whose place a new one takes, or None if it is no part of it."""
    model, lead, size = recent.model, incident.lead, (new.seen, new.usual)
    former = incident.lately[lead.channel].values if incident.record else (lead.seen, lead.usual)
    is_key = model.arrays.scopes["tier"][[lead.row, new.row]] == model.watchlist.key_tier
    is_unknown = recent.is_crowded and is_key[0] != is_key[1]  # how far the two overlap
    members = [each for each in incident.members if each.is_open]
    if not is_unknown and naming.explains(recent, new, incident):
        return members
    if is_worse(model, size, former) and (incident.record or not is_unknown):
        return None
    if is_unknown or any(each.holds(new.row) for each in members):
        new.is_shown = False  # little of it was left uncovered, so it is the same fault
        return []
    held = [each for each in members if new.holds(each.row)]
    is_akin = book.is_akin(new, lead, found) and not is_worse(model, former, size)
    is_akin &= model.measure.settings.joins_siblings or bool(new.scope.items() & lead.scope.items())
    return held if held or is_akin else None


def _hands_over(recent: Recent, member: Member) -> bool:
    """Learns it, if a volume's traffic has only moved between old and new names."""
    model, scopes = recent.model, recent.model.arrays.scopes
    if not model.measure.is_volume or member.row == ROOT or member.is_beyond_limit:
        return False
    age, settled = recent.bucket - scopes["born"], scopes["born"][ROOT] + WARM_UP
    is_young = (age * model.rules["seconds"] < DAY) | (age < WARM_UP)
    is_young &= (scopes["born"] > settled) & (scopes["tier"] != NONE)
    if not is_young.any():
        return False
    (before, now), fields = recent.paces(member.started), member.scope.keys()
    # What newcomers have gained may be owed to other names that they replace.
    change, is_fading = now - before, np.abs(now) < np.abs(before) * model.rules["handover"]
    others = np.flatnonzero(np.abs(change) * (is_young | is_fading | is_young[member.row])).tolist()
    names = model.watchlist.names
    taken = sum(change[r] for r in others if r != member.row and names[r].keys() == fields)
    lost = member.sign * (member.seen - member.usual)
    if not -member.sign * taken >= model.rules["handover"] * lost > 0:
        return False
    # Other scopes that had only the old name, such as its service, go on under the new one.
    member.shares = {
        r: s for r, s in member.shares.items() if member.scope.items() <= names[r].items()
    }
    if member.usual:  # a newcomer has learnt nothing yet
        teaching.adopt(model, teaching.Change.of(model, member, member.started, recent.bucket))
    return True
