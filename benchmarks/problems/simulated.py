"""Faults in simulated systems, and what is paged for them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.problems.running import Json, blamed, pages, printed
from benchmarks.problems.systems import Fault, Release, System, config_of, deploys_of, version_of

SIZES = (5, 10, 20, 50, 100, 200)
SORTS = ("slow", "errors", "dead", "canary", "two", "harmless")
MINUTES, _ONSET = 150, 130
_BUSY = 30  # requests a minute; a fault of a service with fewer may not show in time


class Trial(NamedTuple):
    sort: str
    faults: list[Fault]
    records: list[Json]

    @property
    def pages(self) -> list[Json]:
        return pages(self.records)

    @property
    def has_a_page_each(self) -> bool:
        return len(self.pages) == len(self.faults)

    def names_each(self, at_last: bool = False) -> bool:
        """In its first pages, or in their problems' last records."""
        latest = {each["id"]: each for each in self.records}
        told = [latest[each["id"]] if at_last else each for each in self.pages[: len(self.faults)]]
        return all(any(fault.service in blamed(each) for each in told) for fault in self.faults)

    @property
    def names_deploy(self) -> bool:
        """Its first page has the right deploy, or rightly none."""
        deploy, fault = self.pages[0]["causes"][0]["deploy"] if self.pages else None, self.faults[0]
        if not (fault.canary and deploy):
            return not (fault.canary or deploy)
        wanted = version_of(fault.service), {"service": fault.service}
        return bool((deploy["name"], deploy["scope"]) == wanted)


def trials(size: int, seed: int) -> Iterator[Trial]:
    """One of each sort. All have a harmless release, in the hour before any fault."""
    system, chance = System.random(size, seed), np.random.default_rng([size, seed])
    learnt = {"calls_from": {"topic": "spans", "caller": "peer", "callee": "service"}}
    config = config_of(learnt if seed % 2 else {"calls": system.calls})
    busy = sorted(name for name, count in system.traffic.items() if count >= _BUSY)
    for sort in SORTS:
        first, *others = chance.permutation(busy).tolist()
        faults = [] if sort == "harmless" else [_fault(first, sort, chance)]
        if sort == "two":
            apart = [each for each in others if _are_apart(system, first, each)]
            if not apart:
                continue
            faults.append(_fault(apart[0], sort, chance))
        releases = [Release(others[-1], _ONSET - chance.uniform(0, 60))]
        spans, deploys = system.spans(MINUTES, faults, releases), deploys_of(faults, releases)
        yield Trial(sort, faults, printed("replay", spans, config, "--problems", deploys=deploys))


def _fault(service: str, sort: str, chance: np.random.Generator) -> Fault:
    how = sort if sort in ("slow", "errors", "dead") else str(chance.choice(["slow", "errors"]))
    size = chance.uniform(8, 40) if how == "slow" else chance.uniform(0.3, 0.9)
    canary = chance.uniform(0.1, 0.4) if sort == "canary" else 0
    return Fault(service, how, _ONSET + chance.random(), size, canary=canary)


def _are_apart(system: System, one: str, other: str) -> bool:
    def reaches(caller: str, callee: str) -> bool:
        return caller == callee or any(reaches(each, callee) for each in system.calls[caller])

    return not (reaches(one, other) or reaches(other, one))
