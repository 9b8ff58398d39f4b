"""Simulated services that call each other, with retries, timeouts and shared databases."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.incidents.traffic import MINUTE, MONDAY

START = MONDAY + 9 * 60 * MINUTE
_TIMEOUT = 6  # times a callee's usual worst percent
_ROLLOUT = 10  # minutes
_HOPS = 1.3  # calls that a request to a service leads to, on average


class Fault(NamedTuple):
    """Times are minutes. With `canary`, it is in a new version only."""

    service: str
    how: str  # slow, errors, or dead: then it reports nothing
    start: float
    size: float = 1  # a factor on its own time, or the share that fails
    minutes: float = 15
    canary: float = 0  # the share of the service's traffic that the new version gets


class Release(NamedTuple):
    """A harmless one, which takes over in ten minutes."""

    service: str
    start: float


@dataclass
class Service:
    name: str
    calls: dict[str, float]  # the chance that a request calls each
    ms: float = 10
    fails: float = 0.002
    retries: int = 0
    fails_fast: bool = False  # it makes no further calls once it has failed
    timeout: float = np.inf  # of those who call it


class System:
    """Requests come to the services that nobody calls."""

    def __init__(self, services: Sequence[Service], per_minute: float = 120, seed: int = 0) -> None:
        self.services, self._per_minute = {each.name: each for each in services}, per_minute
        self._seed = seed
        calm = self.spans(10)
        for name, ms in calm.groupby("service")["ms"].quantile(0.99).items():
            self.services[str(name)].timeout = _TIMEOUT * ms
        self.traffic = (calm["service"].value_counts() / 10).to_dict()  # a minute

    @classmethod
    def random(cls, count: int, seed: int) -> "System":
        """Layers of services. One in ten is a gateway, and one in six a database."""
        chance = np.random.default_rng(seed)
        gateways, databases = -(-count // 10), -(-count // 6)
        inner = [f"service-{n}" for n in range(count - gateways - databases)]
        layers = [[f"gateway-{n}" for n in range(gateways)]]
        layers += [each.tolist() for each in np.array_split(inner, min(len(inner), 3))]
        layers.append([f"db-{n}" for n in range(databases)])
        callees: dict[str, set[str]] = {name: set() for layer in layers for name in layer}
        for depth, layer in enumerate(layers[:-1]):
            below = [name for each in layers[depth + 1 :] for name in each]
            for place, name in enumerate(layers[depth + 1]):
                callees[layer[place % len(layer)]].add(name)
            for name in layer:
                callees[name].add(str(chance.choice(below)))
        services = [
            Service(
                name,
                {each: min(1, _HOPS / len(own) * chance.uniform(0.5, 1.5)) for each in sorted(own)},
                ms=float(chance.lognormal(2.3, 0.6)),
                fails=float(chance.choice([0, 0.001, 0.005])),
                retries=int(chance.choice([0, 0, 1, 2])),
                fails_fast=bool(chance.random() < 0.5),
            )
            for name, own in callees.items()
        ]
        return cls(services, seed=seed)

    @property
    def calls(self) -> dict[str, list[str]]:
        return {name: list(each.calls) for name, each in self.services.items()}

    def spans(
        self, minutes: int, faults: Sequence[Fault] = (), releases: Sequence[Release] = ()
    ) -> pd.DataFrame:
        """A row for each request that a service has answered, in time order."""
        self._chance, self._rows = np.random.default_rng(self._seed), list[pd.DataFrame]()
        self._faults, self._releases = faults, releases
        called = {name for each in self.services.values() for name in each.calls}
        for name in [name for name in self.services if name not in called]:
            count = self._chance.poisson(self._per_minute * minutes)
            self._serve(self.services[name], "", self._chance.uniform(0, minutes, count))
        return pd.concat(self._rows).sort_values("at", kind="stable", ignore_index=True)

    def _serve(self, service: Service, caller: str, times: np.ndarray) -> tuple[Any, Any]:
        """Each request's time, and whether it failed."""
        chance, count = self._chance, len(times)
        ms = service.ms * chance.lognormal(0, 0.4, count)
        failed = chance.random(count) < service.fails
        is_new, is_dead = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
        for release in (each for each in self._releases if each.service == service.name):
            is_new |= chance.random(count) < (times - release.start) / _ROLLOUT
        for fault in (each for each in self._faults if each.service == service.name):
            is_hit = (fault.start <= times) & (times < fault.start + fault.minutes)
            if fault.canary:
                is_new |= (is_hit := is_hit & (chance.random(count) < fault.canary))
            if fault.how == "slow":
                ms[is_hit] *= fault.size
            failed |= is_hit & (fault.how == "errors") & (chance.random(count) < fault.size)
            is_dead |= is_hit & (fault.how == "dead")
        for name, share in service.calls.items():
            callee = self.services[name]
            is_calling = (chance.random(count) < share) & ~is_dead & ~(failed & service.fails_fast)
            waiting = np.flatnonzero(is_calling)
            for _ in range(1 + service.retries):
                if len(waiting):
                    took, was_bad = self._serve(callee, service.name, times[waiting])
                    ms[waiting] += np.minimum(took, callee.timeout)
                    waiting = waiting[was_bad | (took > callee.timeout)]
            failed[waiting] = True
        versions = np.array([version_of(service.name, each) for each in (False, True)], object)
        rows = {"at": (START + MINUTE * times).round(3), "service": service.name, "peer": caller}
        rows |= {"version": versions[is_new.astype(int)], "ms": ms.round(2), "failed": failed}
        self._rows.append(pd.DataFrame(rows)[~is_dead])
        return np.where(is_dead, np.inf, ms), failed | is_dead


def version_of(service: str, is_new: bool = True) -> str:
    """Some services have the same numbers, and some their own."""
    return f"{len(service)}.{sum(service.encode()) % 7}.{int(is_new)}"


def deploys_of(faults: Sequence[Fault], releases: Sequence[Release]) -> pd.DataFrame:
    """Each is logged a little before its first request."""
    starts = [(each.service, each.start) for each in releases]
    starts += [(each.service, each.start) for each in faults if each.canary]
    rows = [(round(START + MINUTE * at - 20), name, version_of(name)) for name, at in starts]
    return pd.DataFrame(rows, columns=["at", "service", "version"])


def config_of(problems: dict[str, Any], topic: str = "spans") -> dict[str, Any]:
    """Errors, latency and traffic, at the defaults."""
    common = {"topic": topic, "key": "service", "time": "at", "incidents": {"by": ["version"]}}
    deploys = {"topic": f"{topic}-deploys", "time": "at", "scope": ["service"], "name": "version"}
    monitors = {
        "errors": {**common, "kind": "rate", "value": "failed"},
        "latency": {**common, "kind": "level", "value": "ms", "unit": "ms"},
        "requests": {**common, "kind": "volume"},
    }
    return {"monitors": monitors, "problems": {**problems, "deploys": deploys}}
