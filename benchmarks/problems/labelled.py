"""Faults that others have labelled: on servers, in a shop, and in a cloud application."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.incidents.traffic import MINUTE, seconds_of
from benchmarks.problems.running import Json, blamed, pages, printed

_SERVERS_JUDGED_FROM = 1_706_659_200  # the labels begin after 30 days
_CALM_MINUTES, _SLOW_STEP = 360, 5 * MINUTE


class Tally(NamedTuple):
    faults: int
    found: int  # with a page while they lasted
    named: int  # by the first of those
    pages_within: int
    pages: int

    @property
    def f1(self) -> float:
        return 2 * self.found / (self.faults + self.pages)

    @property
    def pages_each(self) -> float:
        return self.pages_within / max(self.found, 1)


def servers(folder: Path) -> Tally:
    """Nineteen metrics, a monitor for each. Only critical problems count."""
    table, facts = _load(folder, "servers")
    common = {"kind": "level", "key": [], "time": "t", "incidents": {"bucket": "5m"}}
    config = {"monitors": {m: {**common, "value": m} for m in table.columns.drop(["run", "t"])}}
    counts = []
    for run, rows in table.groupby("run"):
        told = pages(printed("replay", rows, config, "--problems"))
        faults = [each for each in facts["faults"] if each["run"] == run]
        counts.append(_count(told, faults, _SERVERS_JUDGED_FROM, _SLOW_STEP))
    return Tally(*np.sum(counts, axis=0).tolist())


def boutique(folder: Path) -> list[Tally]:
    """Of all problems, and of the critical ones. It has no call graph."""
    table, facts = _load(folder, "boutique")
    up = {"kind": "level", "incidents": {"direction": "up"}}
    monitors = {name: _by_service(name, **up) for name in ("latency", "client_latency", "cpu")}
    config = {"monitors": monitors | {"requests": _by_service("requests", kind="volume")}}
    counts = []
    for rows, fault, since in _after_calm(table, facts["faults"]):
        records = printed("replay", rows, config, "--problems")
        counts.append([_count(pages(records, c), [fault], since, MINUTE) for c in (False, True)])
    return [Tally(*each) for each in np.sum(counts, axis=0).tolist()]


def petshop(folder: Path) -> tuple[int, int]:
    """For how many faults `explain` names the right service first, and how many there are."""
    table, facts = _load(folder, "petshop")
    slow = {"incidents": {"bucket": "5m"}}
    monitors = {
        "latency": _by_service("latency", kind="level", **slow),
        "availability": _by_service("failed", kind="rate", out_of="requests", **slow),
    }
    config, right = {"monitors": monitors, "problems": {"calls": facts["calls"]}}, 0
    for fault in facts["faults"]:
        rows = table[table["run"].isin([fault["run"], fault["run"].split("-")[0]])]
        at = (fault["start"] // _SLOW_STEP + 1) * _SLOW_STEP
        flags = "--monitor", fault["type"], "--at", str(at)
        found = printed("explain", rows.sort_values("t", kind="stable"), config, *flags)
        right += bool(found) and found[0]["scope"].get("service") in fault["where"]
    return right, len(facts["faults"])


def _load(folder: Path, name: str) -> tuple[pd.DataFrame, Json]:
    facts = json.loads((folder / f"{name}.json").read_text())
    return pd.read_parquet(folder / f"{name}.parquet"), facts


def _by_service(value: str, **others: object) -> Json:
    where = {value: {"exists": True}}
    return {"value": value, "key": "service", "time": "t", "where": where, **others}


def _after_calm(
    table: pd.DataFrame, faults: list[Json]
) -> Iterator[tuple[pd.DataFrame, Json, int]]:
    """The faults came with no history. So each is put after the last six hours, which have none."""
    minutes = table["t"] // MINUTE
    calm = table[minutes > minutes.max() - _CALM_MINUTES]
    for fault in faults:
        part = table[minutes.between(fault["start"] // MINUTE - 1, fault["end"] // MINUTE)]
        moved = (part["t"].min() // MINUTE - minutes.max() - 1) * MINUTE
        yield pd.concat([calm.assign(t=calm["t"] + moved), part]), fault, part["t"].min() + 1


def _count(told: list[Json], faults: list[Json], since: int, step: int) -> Tally:
    told = [each for each in told if seconds_of(each["at"]) >= since]
    own = [
        [each for each in told if fault["start"] < seconds_of(each["at"]) <= fault["end"] + step]
        for fault in faults
    ]
    pairs = zip(own, faults, strict=True)
    named = sum(bool(each and blamed(each[0]) & {*fault["where"]}) for each, fault in pairs)
    return Tally(len(faults), sum(map(bool, own)), named, sum(map(len, own)), len(told))
