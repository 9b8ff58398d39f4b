"""Simulated services: many keys, with cycles, wander, bursts and faults whose truth is known."""

from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks.incidents.traffic import DAY, MINUTE, MONDAY, Traffic, monitor_of
from shiftwatch_agents.engine.monitor import Monitor

KINDS = ("rate", "mix", "level", "quantile", "volume", "revenue")
SHAPES = ("step", "step", "key", "ramp", "flap", "spread", "pair", "spike")
_PER_DAY = DAY // MINUTE
_LEARNING_DAYS = 8


class Fault(NamedTuple):
    shape: str
    start: int  # in minutes from the first
    end: int
    scopes: list[dict[str, str]]  # any of them is right


class Fleet:
    """The seed picks the fields, the cycles' form, the amount of wander and the sort of bursts."""

    def __init__(
        self,
        kind: str,
        seed: int,
        keys: int,
        per_day: int,
        days: int,
        faults: int = 0,
        retries: int = 0,
        is_troubled: bool = False,
    ) -> None:
        """`retries` times a day, one event is repeated up to 30 times.

        In a troubled fleet a third of the regions have faults of their own, a quarter of the time.
        """
        self._retries = retries * days
        self.kind, self.rng = kind, np.random.default_rng([seed, KINDS.index(kind)])
        rng, self.minutes, self.keys = self.rng, days * _PER_DAY, keys
        self.start = MONDAY + int(rng.integers(7 * 24)) * 3600
        names = ["region", "provider", "version", "device"][: rng.integers(2, 5)]
        self.sizes = {name: int(rng.integers(3, 16 if name == "region" else 7)) for name in names}
        self._draw_events(per_day)
        self.faults: list[Fault] = []
        self._strength = np.zeros(len(self.minute), np.float32)  # 1 where a fault has full force
        regions = self.sizes["region"]
        self.troubled = (
            rng.permutation(regions)[: -(-regions // 3)] if is_troubled else np.zeros(0, int)
        )
        for region in self.troubled.tolist():
            self._add_trouble(region)
        starts = np.linspace(_LEARNING_DAYS * _PER_DAY, self.minutes - 700, faults)
        for start, shape in zip(starts, rng.permutation(SHAPES * faults), strict=False):
            self._add_fault(str(shape), int(start + rng.integers(200)))
        self.traffic = self._traffic()

    @property
    def monitor(self) -> Monitor:
        settings: dict[str, Any] = {"by": list(self.sizes)}
        if self.kind == "quantile":
            return monitor_of("level", settings | {"quantile": 0.95}, key="key")
        if self.kind in ("volume", "revenue"):
            value = "v" if self.kind == "revenue" else None
            return monitor_of("volume", settings, key="key", value=value)
        return monitor_of(self.kind, settings, key="key")

    def _skewed(self, count: int, size: int) -> np.ndarray:
        weights = np.arange(1, count + 1) ** -self.rng.uniform(0.4, 1.1)
        return self.rng.choice(count, size, p=weights / weights.sum()).astype(np.int32)

    def _wander(self, rows: int, most: float) -> np.ndarray:
        kept = 1 - 1 / self.rng.choice([20, 100, 600])
        steps = self.rng.normal(size=(rows, self.minutes + 2000)) * np.sqrt(1 - kept**2)
        return self.rng.uniform(0.3, 1) * most * lfilter([1], [1, -kept], steps)[:, 2000:]

    def _cycle(self, rows: int, most: float) -> np.ndarray:
        """In logarithms, for each region; regions may lie in different time zones."""
        rng = self.rng
        shifts = rng.integers(-8, 9, (rows, 1)) / 24 * (rng.random() < 0.4)
        days = (self.start - MONDAY) / DAY + np.arange(self.minutes) / _PER_DAY
        angle = 2 * np.pi * (days + shifts - 0.55)
        forms = [
            np.cos(angle),
            0.7 * np.cos(angle) - 0.4 * np.cos(2 * angle),
            np.tanh(5 * np.cos(angle)),
        ]
        weekend = (days % 7 >= 5) * rng.choice([0, -0.3, -0.7])
        trend = rng.normal(0, 0.008) * days
        return most * (rng.uniform(0.4, 1) * forms[rng.integers(3)] + weekend) + trend

    def _draw_events(self, per_day: int) -> None:
        rng, regions = self.rng, self.sizes["region"]
        key_weights = np.arange(1, self.keys + 1) ** -rng.uniform(0.5, 1.0)
        region_of = self._skewed(regions, self.keys)
        pace = np.exp(
            self._cycle(regions, 0.8) + self._wander(regions, 0.08) + self._wander(1, 0.06)
        )
        pace *= np.bincount(region_of, key_weights, regions)[:, None]
        counts = rng.poisson(pace * per_day / _PER_DAY / pace.sum(axis=0).mean()).T.ravel()
        places = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        self.minute, region = np.divmod(places, regions)
        self.key = np.zeros(len(region), np.int32)
        for each in np.unique(region_of):
            own, is_here = np.flatnonzero(region_of == each), region == each
            shares = key_weights[own] / key_weights[own].sum()
            self.key[is_here] = rng.choice(own, is_here.sum(), p=shares)
        self.by = {name: self._skewed(size, len(region)) for name, size in self.sizes.items()}
        self.by["region"] = region
        if self.keys > 100 and rng.random() < 0.5:
            self.by["provider"] = self._skewed(self.sizes["provider"], self.keys)[self.key]
        if "version" in self.by and self.kind not in ("volume", "revenue"):  # a harmless release
            share = np.clip((self.minute - rng.uniform(0.3, 0.8) * self.minutes) / 600, 0, 0.5)
            self.by["version"][rng.random(len(share)) < share] = self.sizes["version"]
        self.columns = self.by | {"key": self.key}

    def _add_trouble(self, region: int) -> None:
        start = 2 * _PER_DAY
        while (start := start + int(self.rng.exponential(280))) < self.minutes:
            first, start = start, start + int(self.rng.integers(40, 150))
            span = slice(*self.minute.searchsorted([first, start]))
            self._strength[span][self.by["region"][span] == region] = self.rng.uniform(0.4, 1)

    def _add_fault(self, shape: str, start: int) -> None:
        rng, length = self.rng, int(self.rng.integers(40, 150))
        span = slice(*self.minute.searchsorted([start, start + length]))
        times = self.minute[span] - start
        # Enough events a minute that the fault can be seen at all.
        least = 12 if self.kind in ("volume", "revenue") else 5
        taken = np.zeros(len(times), np.bool_)
        force: np.ndarray = np.ones(len(times))
        for _ in range(2 if shape == "pair" else 1):
            for _ in range(300):
                names = rng.choice(list(self.by), rng.integers(1 + (shape == "spread"), 3), False)
                like = rng.integers(span.start, max(span.stop, span.start + 1))
                scope = {
                    str(n): self.columns[n][like] for n in (["key"] if shape == "key" else names)
                }
                is_in = self._holds(scope, span)
                is_apart = not taken.any() or (
                    (is_in & taken).sum() < 0.4 * min(is_in.sum(), taken.sum())
                    and not _text(scope).items() & self.faults[-1].scopes[0].items()
                )
                is_apart &= (
                    np.isin(self.by["region"][span][is_in], self.troubled).sum() <= is_in.sum() / 3
                )
                needed = least * length * (4 if shape == "spike" else 1)
                if needed < is_in.sum() < 0.45 * len(times) and is_apart:
                    break
            else:
                return
            scopes, end = self._names_of(is_in, scope, span), start + length
            if shape == "ramp":
                force = np.minimum(times / 30, 1)
            elif shape == "flap":
                force = 1.0 * (times // 7 % 2 == 0)
                end = start + int(times[force > 0].max()) + 1
            elif shape == "spike":
                force, end = 1.0 * (times < 3), start + 3
            elif shape == "spread":
                wider = dict([next(iter(scope.items()))])
                is_in |= self._holds(wider, span) & (times >= 20)
            self._strength[span] = np.maximum(self._strength[span], is_in * force)
            taken |= is_in
            self.faults.append(Fault(shape, start, end, scopes))

    def _holds(self, scope: dict[str, Any], span: slice) -> np.ndarray:
        return np.all([self.columns[name][span] == value for name, value in scope.items()], axis=0)

    def _names_of(
        self, is_in: np.ndarray, scope: dict[str, Any], span: slice
    ) -> list[dict[str, str]]:
        """The scope, and any other that holds the very same events."""
        like = span.start + int(is_in.argmax())
        names = [[a] for a in self.columns] + [[a, b] for a in self.by for b in self.by if a < b]
        others = [{name: self.columns[name][like] for name in each} for each in names]
        return [
            _text(each) for each in [scope, *others] if (self._holds(each, span) == is_in).all()
        ]

    def _usual_risk(self) -> np.ndarray:
        """Each event's own tendency, in logarithms: its fields, its key, the time, and bursts."""
        rng, regions = self.rng, self.sizes["region"]
        risk = (self._cycle(regions, 0.35) + self._wander(1, 0.08))[self.by["region"], self.minute]
        risk += self._wander(self.sizes["provider"], 0.15)[self.by["provider"], self.minute]
        for name, column in self.columns.items():
            size = self.keys if name == "key" else self.sizes[name] + 1
            risk += rng.normal(0, 0.05 if name == "version" else 0.3, size)[column]
        return risk + self._bursts()

    def _bursts(self) -> np.ndarray:
        """None, or noise from minute to minute, or some brief bumps a day in one value or key."""
        rng, sort = self.rng, self.rng.integers(3)
        if sort == 1:
            noise = np.log(rng.gamma(30, 1 / 30, (self.sizes["provider"], self.minutes)))
            return noise[self.by["provider"], self.minute]
        bumps = np.zeros(len(self.minute), np.float32)
        for start in rng.integers(self.minutes, size=8 * self.minutes // _PER_DAY * (sort == 2)):
            span = slice(*self.minute.searchsorted([start, start + rng.integers(1, 4)]))
            if len(column := self.columns[rng.choice(list(self.columns))][span]):
                bumps[span] += (column == rng.choice(column)) * rng.uniform(0.3, 0.7)
        return bumps

    def _traffic(self) -> Traffic:
        rng, force, count = self.rng, self._strength, len(self.minute)
        rows = np.arange(count)
        values: np.ndarray
        if self.kind == "rate":
            usual = rng.choice([0.005, 0.02, 0.05]) * np.exp(self._usual_risk())
            values = rng.random(count) < usual + force * rng.uniform(0.3, 0.6)
        elif self.kind == "mix":
            shares = np.cumsum([0.01, 0.03, 0.08, 0.15])
            values = shares.searchsorted(rng.random(count) / np.exp(self._usual_risk()))
            values[rng.random(count) < force * rng.uniform(0.35, 0.6)] = rng.choice([0, 1, 5])
        elif self.kind in ("level", "quantile"):
            noise = rng.uniform(0.3, 0.7) * (
                rng.standard_t(6, count) if rng.random() < 0.5 else rng.normal(size=count)
            )
            if self.kind == "quantile":  # only some events are slow, but those very
                force = 2 * force * (rng.random(count) < 0.4)
            values = 80 * np.exp(
                0.6 * self._usual_risk() + noise + force * np.log(rng.uniform(3.5, 6))
            )
        else:
            factor = np.exp(self._bursts()) * (1 + force * rng.choice([-1, -0.85, 3]))
            rows = np.repeat(np.arange(count), (factor + rng.random(count)).astype(int))
            values = (
                np.ones(count) if self.kind == "volume" else rng.lognormal(3, 0.7, count).round(2)
            )
        if self._retries:
            again = rng.choice(rows, self._retries)
            rows = np.sort(np.r_[rows, np.repeat(again, rng.integers(3, 31, len(again)))])
        by = {name: column[rows] for name, column in self.by.items()}
        seconds = self.start + MINUTE * self.minute[rows].astype(np.int64)
        return Traffic(seconds, values[rows], by, self.key[rows])


def _text(scope: dict[str, Any]) -> dict[str, str]:
    return {name: str(value) for name, value in scope.items()}
