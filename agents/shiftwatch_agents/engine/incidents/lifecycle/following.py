"""Takes the open incidents through a bucket: they go on, get a better name, or end."""

import numpy as np

from shiftwatch_agents.engine.incidents.constants import WARM_UP
from shiftwatch_agents.engine.incidents.lifecycle import naming
from shiftwatch_agents.engine.incidents.lifecycle.alarms import take_alarms
from shiftwatch_agents.engine.incidents.lifecycle.book import Book
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident
from shiftwatch_agents.engine.incidents.lifecycle.member import Member
from shiftwatch_agents.engine.incidents.lifecycle.states import outcome_of
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.locate.search import INSIDE
from shiftwatch_agents.engine.incidents.locate.trails import fault_within
from shiftwatch_agents.engine.incidents.records import IncidentRecord

_REVIEWS, _LATER_REVIEWS = {1, 2, 3, 5, 7, 14}, 10  # buckets after opening; then every so many


def update(book: Book, recent: Recent, has_alarm: bool) -> list[IncidentRecord]:
    """Takes the bucket that was just judged."""
    records = []
    for incident in list(book.open):
        has_alarm |= _follow(book, recent, incident)
        if end := outcome_of([each.state for each in incident.members]):
            records += book.resolve(recent, incident, end)
    if has_alarm:
        take_alarms(book, recent)
    return records + [record for each in book.open for record in book.report(recent, each)]


def _follow(book: Book, recent: Recent, incident: Incident) -> bool:
    """Returns whether a scope has left it with an alarm in the other direction."""
    model, bucket, is_reversed = recent.model, recent.bucket, False
    members = [each for each in incident.members if each.is_open]
    was = incident.severity, incident.is_beyond_limit
    for member in members:
        member.follow(model, bucket)
    incident.take(model, bucket)
    for member in members:
        has_turned = not member.is_open and member.clarity(model) <= -1
        if has_turned and member.lasted <= model.rules["flapping"]:
            since = member.last_bad + 1
            new = naming.member_of(recent, member.row, member.channel, -member.sign, since)
            book.replace(recent, incident, [member], new)
            incident.severity = "critical"
        elif not member.is_open:
            is_reversed |= has_turned
            book.release(model, member, member.started, bucket)
        elif member.last_bad == bucket and member.clarity(model) >= 1:
            incident.severity = "critical"
    incident.has_news |= (incident.severity, incident.is_beyond_limit) != was
    if any(each.last_bad == bucket and each.is_open for each in members):
        incident.has_news |= incident.has_got_worse(model, bucket)
        for member in [each for each in incident.members if each.is_open]:
            _look_within(book, recent, member)
        age = bucket - incident.opened
        if age in _REVIEWS or age % _LATER_REVIEWS == 0:
            _review_name(book, recent, incident)
    return is_reversed


def _look_within(book: Book, recent: Recent, outer: Member) -> None:
    model, bucket = recent.model, recent.bucket
    if bucket - outer.joined <= WARM_UP // 2 or bucket % 2 == 0:
        return
    depth = model.arrays.scopes["depth"]
    inner = np.array([row for row, share in outer.shares.items() if share > INSIDE], int)
    inner = inner[depth[inner] == 0]
    found = fault_within(model, outer.row, inner, outer.channel, outer.joined, bucket)
    if found and not any(each.holds(found[0]) for each in book.within(outer)):
        new = naming.member_of(recent, found[0], outer.channel, found[1], bucket - 6)
        if new.holds(outer.row):
            del new.shares[outer.row]
        book.start(recent, new).severity = "critical"


def _review_name(book: Book, recent: Recent, incident: Incident) -> None:
    has_inner = any(book.within(each) for each in incident.members)
    if has_inner or incident.is_beyond_limit or not incident.is_told:
        return
    row, lead = naming.better_row(recent, incident, book.taken(incident)), incident.lead
    if (
        row is None
        or recent.model.arrays.scopes["depth"][row]
        or recent.model.watchlist.names[row] in incident.former
    ):
        naming.count_keys(recent, incident)
    else:
        new = naming.member_of(recent, row, lead.channel, lead.sign, incident.started)
        book.replace(recent, incident, [each for each in incident.members if each.is_shown], new)
