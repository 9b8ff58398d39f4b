"""Which scopes are watched. Each has a row, here and in the arrays of the later parts."""

import numpy as np
from scipy.special import ndtri

from shiftwatch.internal import Record, as_bytes, grown, kernel
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents import constants
from shiftwatch_agents.engine.incidents.records import Scope
from shiftwatch_agents.engine.incidents.rules import MINUTE, NONE, rarity
from shiftwatch_agents.engine.incidents.scopes.frame import MOST_FIELDS, Frame, Lookup, code_of
from shiftwatch_agents.engine.incidents.scopes.state import CANDIDATE, CANDIDATES, SCOPE, TIER
from shiftwatch_agents.engine.incidents.sums.measure import Measure

MOST_VALUES = 2000  # of one field
MOST_COMBINATIONS = 4000  # of two fields, and again of three
MOST_KEYS = 2000
MOST_PROFILES = 512  # scopes with cycles of their own
MOST_CATEGORIES = 24
MIX_SHARE = 4  # a mix has a series for each category, so its limits are this much lower
OTHER = "(other)"
_FIRST_KEYS = 200  # are watched from their first event
_BAR_OF_KEYS, _BAR_OF_COMBINATIONS = 16.0, 4.0  # recent events


def limits_of(measure: Measure) -> np.ndarray:
    """How many scopes each tier may watch."""
    limits = [1, *[MOST_VALUES] * len(measure.fields), *[MOST_COMBINATIONS] * 2, MOST_KEYS]
    return -(-np.array(limits) // (MIX_SHARE if measure.kind.has_categories else 1))


@kernel(allocates=False)
def nominate(
    cells: Record, lookup: Lookup, tiers: Record, candidates: Record, nominees: np.ndarray
) -> int:
    """Counts the events of unwatched scopes. Lists the cell and column of those now busy enough."""
    count = 0
    for i in range(len(cells)):
        cell = cells[i]
        for column in range(lookup.members.shape[1] + 1):
            index = code_of(cell, lookup.members, column)
            if index == NONE or lookup.codes[index].row != NONE:
                continue
            code = lookup.codes[index]
            tier = tiers[code.tier]
            if code.is_barred or tier.size >= tier.limit:
                continue
            if tier.bar > 0:
                slot = candidates[np.int64(code.id >> np.uint64(40)) % CANDIDATES]
                mark = np.uint32(code.id & np.uint64(0xFFFFFFFF))
                slot.count += cell.events if slot.id == mark else -cell.events
                if slot.count < 0:
                    slot.id, slot.count = mark, -slot.count
                if slot.id != mark or slot.count < tier.bar:
                    continue
                slot.count = 0
            code.is_barred = True  # until `admit`, so that it is listed once
            nominees[count, 0], nominees[count, 1] = i, column
            count += 1
    return count


class Watchlist:
    """Row 0 is all traffic."""

    def __init__(self, measure: Measure, bucket: int) -> None:
        self.measure = measure
        self.names: list[Scope] = [{}]
        self.categories = [OTHER] if measure.kind.has_categories else []
        self.most_profiles = MOST_PROFILES // (MIX_SHARE if self.categories else 1)
        self.candidates, self.scopes = np.zeros(CANDIDATES, CANDIDATE), np.zeros(1, SCOPE)
        self.tiers = np.zeros(len(measure.fields) + MOST_FIELDS + 1, TIER)
        self.tiers["limit"], self.tiers["spread"] = limits_of(measure), 1.0
        self.key_tier = len(self.tiers) - 1
        self._watch(0, 0, {}, [], bucket)
        self.scopes["profile"] = 0
        self.settle(0.0)

    @property
    def live(self) -> np.ndarray:
        """The rows of the watched scopes."""
        return np.flatnonzero(self.scopes["tier"] != NONE)

    @property
    def is_single(self) -> np.ndarray:
        """Whether each row is one field's value, or a key."""
        scopes = self.scopes
        return (scopes["parents"][:, 0] == np.arange(len(scopes))) & (scopes["tier"] != NONE)

    def look_up(self, frame: Frame) -> None:
        """Tells `frame` the rows of its scopes and the channels of its categories."""
        live, codes = self.live, frame.lookup.codes
        live = live[np.argsort(self.scopes["id"][live])]
        ids = self.scopes["id"][live]
        at = np.minimum(ids.searchsorted(codes["id"]), len(ids) - 1)
        codes["row"] = np.where(ids[at] == codes["id"], live[at], NONE)
        if self.categories:
            channels = {name: channel for channel, name in enumerate(self.categories)}
            unknown = NONE if len(channels) < MOST_CATEGORIES else 0
            frame.lookup.channels[:] = [channels.get(name, unknown) for name in frame.categories()]

    def admit(self, frame: Frame, cells: np.ndarray, nominees: np.ndarray) -> list[int]:
        """Watches the scopes and categories that a bucket's cells bring. Returns the new rows."""
        if self.categories:
            self._admit_categories(frame, cells)
        codes, members, admitted = frame.lookup.codes, frame.codes_of(cells), []
        chosen = members[nominees[:, 0], nominees[:, 1]]
        events = np.bincount(members.ravel() + 1, np.repeat(cells["events"], members.shape[1]))
        codes["is_barred"][chosen] = False
        tiers, profiles = self.tiers, self.unused_profiles()
        wanted = np.bincount(codes["tier"][chosen], minlength=len(tiers))
        vacant = self._vacant_rows(int(np.minimum(wanted, tiers["limit"] - tiers["size"]).sum()))
        for i in np.lexsort((-events[chosen + 1], codes["tier"][chosen])).tolist():
            (cell, column), code = nominees[i].tolist(), codes[chosen[i]]
            subset = frame.subsets[column] if column < len(frame.subsets) else ()
            parents = [int(codes["row"][members[cell, 1 + place]]) for place in subset]
            is_single, tier = len(parents) < 2, int(code["tier"])
            if tiers["size"][tier] >= tiers["limit"][tier] or (NONE in parents and not is_single):
                continue
            code["row"] = row = vacant.pop()
            name, bucket = frame.name(cells[cell], column), int(cells["bucket"][0])
            self._watch(row, tier, name, [row] if is_single else parents, bucket)
            self.scopes["id"][row] = code["id"]
            if is_single and len(profiles) > self.most_profiles // 2:  # the rest go to the busiest
                self.scopes["profile"][row] = profiles.pop()
            admitted.append(row)
        self.settle(1.0)
        return admitted

    def unused_profiles(self) -> list[int]:
        """The lowest last."""
        return np.setdiff1d(np.arange(self.most_profiles), self.scopes["profile"])[::-1].tolist()

    def _vacant_rows(self, wanted: int) -> list[int]:
        size = len(self.scopes)
        if (missing := wanted - (size - len(self.live))) > 0:
            room = int(min(size + missing + size // 4, self.tiers["limit"].sum()))
            self.scopes = grown(self.scopes, room)
            self.scopes["tier"][size:] = self.scopes["profile"][size:] = NONE
            self.names += [{}] * (room - size)
        return np.flatnonzero(self.scopes["tier"] == NONE)[::-1].tolist()

    def _watch(self, row: int, tier: int, name: Scope, parents: list[int], bucket: int) -> None:
        as_bytes(self.scopes)[row] = 0
        scope, self.names[row] = self.scopes[row], name
        scope["tier"], scope["profile"], scope["exposure"] = tier, NONE, 1.0
        scope["uneven"] = scope["irregularity"] = 1.0
        scope["born"] = scope["covered_since"] = bucket
        scope["touched"] = scope["trailed"] = scope["last_visit"] = bucket - 1
        scope["last_bad"] = -(2**40)
        scope["parents"] = [*parents, *[NONE] * MOST_FIELDS][:MOST_FIELDS]
        self.tiers["size"][tier] += 1

    def _admit_categories(self, frame: Frame, cells: np.ndarray) -> None:
        names, channels = frame.categories(), frame.lookup.channels
        events = np.bincount(cells["category"], cells["events"], len(names))
        new = np.flatnonzero((events > 0) & (channels == NONE)).tolist()
        new.sort(key=lambda code: (-events[code], names[code]))
        self.categories += [names[code] for code in new][: MOST_CATEGORIES - len(self.categories)]
        self.look_up(frame)

    def forget(self, rows: np.ndarray) -> None:
        """Stops watching these scopes, and the combinations that they are a part of."""
        scopes = self.scopes
        is_gone = np.isin(scopes["parents"], rows).any(axis=1) & (scopes["tier"] != NONE)
        is_gone[rows] = True
        np.subtract.at(self.tiers["size"], scopes["tier"][is_gone], 1)
        scopes["tier"][is_gone] = scopes["profile"][is_gone] = NONE

    def settle(self, kept: float) -> None:
        """Keeps this share of each bar, and shares the budget among the tiers and their series."""
        tiers, given = self.tiers, constants.CONSTANTS
        least = np.zeros(len(tiers))
        least[-3:-1] = _BAR_OF_COMBINATIONS
        least[-1] = _BAR_OF_KEYS if tiers["size"][-1] >= _FIRST_KEYS else 0.0
        tiers["bar"] = np.maximum(tiers["bar"] * kept * (tiers["bar"] * kept >= 1), least)
        budget = self.measure.settings.false_alarm_every / SECOND
        series = np.maximum(tiers["size"], 1) * max(len(self.categories), 1)
        # A longer bucket gets no discount, since real values are less normal than its sums.
        step = min(self.measure.settings.bucket / SECOND, MINUTE)
        tests = max(budget / step, 2) * 2 * constants.VIEWS * np.count_nonzero(tiers["size"])
        tiers["floor"] = given.floor_margin - ndtri(given.warnings / (tests * series))
        growth = [rarity(budget * each) / rarity(budget) for each in series.tolist()]
        tiers["critical"] = given.critical * np.sqrt(growth)
