"""Carries what was summed and learnt over a change of `by`.

A scope keeps its row while its fields still make scopes. In earlier sums, a new field counts as
left out, as an endless one does: their events are in all scopes but that field's.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.incidents.judge import Judge
from shiftwatch_agents.engine.incidents.lifecycle import naming, teaching
from shiftwatch_agents.engine.incidents.lifecycle.incident import Incident, totals
from shiftwatch_agents.engine.incidents.lifecycle.member import Member
from shiftwatch_agents.engine.incidents.lifecycle.teaching import Change
from shiftwatch_agents.engine.incidents.locate.history import History
from shiftwatch_agents.engine.incidents.locate.recent import Recent
from shiftwatch_agents.engine.incidents.model import Model
from shiftwatch_agents.engine.incidents.records.reports import record_of
from shiftwatch_agents.engine.incidents.rules import NONE
from shiftwatch_agents.engine.incidents.scopes.frame import subsets_of
from shiftwatch_agents.engine.incidents.sums.cells import Cells
from shiftwatch_agents.engine.incidents.sums.measure import Measure
from shiftwatch_agents.engine.incidents.sums.names import Names, hashes_of
from shiftwatch_agents.engine.incidents.sums.open_buckets import LEFT_OUT


class NewFields(msgspec.Struct):
    """They wait for whole buckets, and for the end of the incidents that were open.

    Or their scopes would take a part of their traffic, or a fault, for what is usual.
    """

    names: list[str]
    incidents: list[str]
    until: int  # a bucket, in case one of those never ends
    last_partial: int = 0  # the latest bucket in which some sums lack them

    def are_waiting(self, judge: Judge, bucket: int) -> bool:
        """Whether `bucket` is to be judged without them."""
        is_in_fault = any(each.id in self.incidents for each in judge.book.open)
        return bucket <= self.last_partial or (is_in_fault and bucket < self.until)

    def left_out(self, cells: Cells, fields: list[str]) -> Cells:
        """As they would be without these fields."""
        former = [name for name in fields if name not in self.names]
        return regrouped(regrouped(cells, fields, former), former, fields).merged()


def with_fields(measure: Measure, fields: list[str]) -> Measure:
    """As it was when its leaves had these fields."""
    former = copy(measure)
    former.fields = fields
    return former


def regrouped(cells: Cells, former: Sequence[str], fields: Sequence[str]) -> Cells:
    """With leaves of `fields`. Rows that become alike are not added up."""
    leaf = cells.leaf
    known = dict(zip(former, leaf.parts, strict=True))
    unknown = StringColumn.of([LEFT_OUT]).take(np.zeros(len(leaf.ids), np.int64))
    parts = [known.get(name, unknown) for name in fields]
    return replace(cells, leaf=Names.of(parts, leaf.codes)).compacted()


def regrouped_readings(saved: Any, former: Sequence[str], measure: Measure) -> Any:
    """The same for what `Counters` has saved."""

    def moved(packed: Any) -> Any:
        return packed and regrouped(Cells.unpacked(packed), former, measure.fields).packed()

    return [*map(moved, saved[:2]), *saved[2:]] if measure.is_weighed else moved(saved)


def regroup(judge: Judge, measure: Measure) -> NewFields | None:
    """Makes a judge that was restored `with_fields` one of `measure`."""
    former, judge.measure, book = judge.measure.fields, measure, judge.book
    if (cells := judge.history.whole()) is not None:
        judge.history = History()
        judge.history.add(regrouped(cells, former, measure.fields).merged().in_order())
    if model := judge.model:
        places = [measure.fields.index(name) if name in measure.fields else NONE for name in former]
        was_live = model.watchlist.live
        _move_ids(model, places)
        judge.model = model = _with_tiers(model, measure, places)
        _forget_other_subsets(model)
        gone = set(np.setdiff1d(was_live, model.watchlist.live).tolist())
        recent = Recent(model, judge.history, int(model.progress["bucket"]) - 1)
        book.normals.changes = [each for each in book.normals.changes if each.row not in gone]
        members = [each for incident in book.open for each in incident.members]
        for each in list[Change | Member]([*book.normals.changes, *members]):
            each.shares = {row: share for row, share in each.shares.items() if row not in gone}
        for incident in book.open:
            _widen(recent, incident, gone)
        teaching.cover(model, book.members)
        if new := [name for name in measure.fields if name not in former]:
            until = recent.bucket + int(model.rules["longest"])
            return NewFields(new, [each.id for each in book.open], until)
    return None


def _move_ids(model: Model, places: list[int]) -> None:
    """A scope's id depends on the places of its fields. It forgets those that have none."""
    watched, scopes = model.watchlist, model.arrays.scopes
    for old, (field, new) in enumerate(zip(model.measure.fields, places, strict=True)):
        rows = np.flatnonzero(scopes["tier"] == old + 1)
        if new == NONE:
            watched.forget(rows)
        elif new != old and len(rows):
            texts = [watched.names[row][field] for row in rows.tolist()]
            values = StringColumn.of(texts)
            is_hex = (hashes_of(values, old) != scopes["id"][rows]).tolist()  # see `readable`
            raw = (bytes.fromhex(t[2:]) if h else t for t, h in zip(texts, is_hex, strict=True))
            scopes["id"][rows] = hashes_of(StringColumn.of(raw), new)
    joint = np.flatnonzero((scopes["tier"] != NONE) & (scopes["parents"][:, 1] != NONE))
    parents = scopes["parents"][joint]
    scopes["id"][joint] = (scopes["id"][parents] * (parents != NONE)).sum(axis=1)


def _with_tiers(former: Model, measure: Measure, places: list[int]) -> Model:
    """The same rows. Each field has a tier, after that of all traffic and before the others."""
    model, watched = Model(measure, former.scale, 0), former.watchlist
    tiers, scopes = model.arrays.tiers, former.arrays.scopes
    others = range(len(measure.fields) + 1, len(tiers))
    moves = np.array([0, *(NONE if place == NONE else place + 1 for place in places), *others])
    tiers[moves[moves != NONE]] = watched.tiers[moves != NONE]
    scopes["tier"][watched.live] = moves[scopes["tier"][watched.live]]
    arrays = former.arrays._replace(rules=model.arrays.rules, tiers=tiers)
    model.adopt(arrays, watched.names, watched.categories)
    return model


def _forget_other_subsets(model: Model) -> None:
    watched, fields = model.watchlist, model.measure.fields
    known = {frozenset(fields[place] for place in each) for each in subsets_of(len(fields))}
    joint = np.flatnonzero((watched.scopes["tier"] != NONE) & ~watched.is_single)
    watched.forget(joint[[frozenset(watched.names[row]) not in known for row in joint]])


def _widen(recent: Recent, incident: Incident, gone: set[int]) -> None:
    """Its scopes that are no longer watched give way to the narrowest that hold them."""
    model, watched = recent.model, recent.model.watchlist
    if not (lost := [each for each in incident.members if each.row in gone]):
        return
    members = [each for each in incident.members if each.row not in gone]
    for old in (each for each in lost if each.is_open):
        wider = (r for r in watched.live.tolist() if watched.names[r].items() <= old.scope.items())
        row = max(wider, key=lambda row: len(watched.names[row]))
        if not any(each.row == row and each.is_open for each in members):
            new = naming.member_of(recent, row, old.channel, old.sign, old.started)
            tally = totals(model, [row], old.started, old.last_bad)[old.channel]
            new.seen, new.usual = tally.values if tally.n else (new.seen, new.usual)
            new.started, new.lasted, new.hold = old.started, old.lasted, old.hold
            members.insert(0 if old is incident.lead else len(members), new)
    incident.members = members
    incident.lead.is_shown, incident.candidates, incident.rival = True, [], None
    incident.describe(model, incident.started, recent.bucket)
    incident.record = record_of(model, incident, recent.bucket, None)
