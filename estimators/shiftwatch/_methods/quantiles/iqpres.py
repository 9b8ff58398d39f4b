"""Incremental quantile estimation with presampling.

Of every n events only the l-th smallest goes on: a "pick". n and l are such that the wanted
quantile of the events is a quantile of the picks near their median, `share`. The cells are, in
order: the presample, the sorted buffer of picks around that quantile, and the latest picks.
`below` and `above` (the paper's L and R) count the picks on either side of the buffer.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import bdtrc

from shiftwatch._compile import Record, kernel
from shiftwatch._errors import InvalidInput
from shiftwatch._method import CHANGE, QUIET, Method
from shiftwatch._options import Number

# The buffer knows that the quantile has left it, not where to. The latest picks tell that.
_LATEST = 15
# A run of picks on one side is taken to start where their surplus over this much a pick began.
_ALLOWANCE = 0.2
_RUN = [("surplus", "<f8", 2), ("run", "<i8", 2)]
_COUNTS = [(name, "<i8") for name in ("sampled", "held", "below", "above", "picks")]


@kernel(allocates=False)
def _insert(ordered: np.ndarray, count: int, value: float) -> None:
    """Add to `count` sorted values."""
    while count and ordered[count - 1] > value:
        ordered[count] = ordered[count - 1]
        count -= 1
    ordered[count] = value


@kernel(allocates=False)
def _at_rank(ordered: np.ndarray, rank: float) -> float:
    low, high = ordered[math.floor(rank)], ordered[math.ceil(rank)]
    return float(low + (high - low) * (rank - math.floor(rank)))


@kernel(allocates=False)
def _admit(state: Record, buffer: np.ndarray, share: float, pick: float) -> None:
    last = len(buffer) - 1
    if state.held <= last:
        _insert(buffer, state.held, pick)
        state.held += 1
    elif pick < buffer[0]:
        state.below += 1
    elif pick > buffer[last]:
        state.above += 1
    else:
        if state.below < share * (state.below + state.above):
            for moved in range(last):
                buffer[moved] = buffer[moved + 1]
            state.below += 1
        else:
            state.above += 1
        _insert(buffer, last, pick)


@kernel(allocates=False)
def _follow_runs(state: Record, share: float, pick: float) -> None:
    for falling in range(2):
        surplus = (
            (pick < state.estimate) - share if falling else (pick > state.estimate) - 1 + share
        )
        state.surplus[falling] = max(0.0, state.surplus[falling] + surplus - _ALLOWANCE)
        state.run[falling] = state.run[falling] + 1 if state.surplus[falling] else 0


@kernel(allocates=False)
def _restart(
    state: Record,
    buffer: np.ndarray,
    latest: np.ndarray,
    settings: Record,
    falling: int,
    index: int,
    report: Record,
) -> None:
    """Report the change, and refill the buffer with the picks that came since."""
    run = max(1, state.run[falling])
    state.held = min(run, _LATEST)
    for back in range(state.held):
        _insert(buffer, back, latest[(state.picks - 1 - back) % _LATEST])
    after = _at_rank(buffer, settings.share * (state.held - 1))
    if after >= state.estimate if falling else after <= state.estimate:
        after = latest[(state.picks - 1) % _LATEST]  # it tipped the balance, so it lies beyond
    report.before[0], report.after[0] = state.estimate, after
    report.start = index + 1 - run * settings.presample
    report.evidence = (state.surplus[falling] + run * _ALLOWANCE) * 2 / math.sqrt(run)
    state.estimate, state.below, state.above = after, 0, 0
    for side in range(2):
        state.surplus[side], state.run[side] = 0.0, 0


@kernel(allocates=False)
def _step(
    state: Record, cells: np.ndarray, settings: Record, value: float, index: int, report: Record
) -> int:
    _insert(cells, state.sampled, value)
    state.sampled += 1
    if not state.picks:
        state.estimate = _at_rank(cells, settings.quantile * index)
    if state.sampled < settings.presample:
        return QUIET
    pick, state.sampled = cells[settings.pick], 0
    buffer, latest = cells[settings.presample : -_LATEST], cells[-_LATEST:]
    latest[state.picks % _LATEST] = pick
    state.picks += 1
    _follow_runs(state, settings.share, pick)
    _admit(state, buffer, settings.share, pick)
    rank = settings.share * (state.below + state.held + state.above - 1) - state.below
    if 0 <= rank <= state.held - 1:
        state.estimate = _at_rank(buffer, rank)
        return QUIET
    _restart(state, buffer, latest, settings, int(rank < 0), index, report)
    return CHANGE


@kernel(allocates=False)
def _read(state: Record, cells: Record, settings: Record, events: int, estimate: Record) -> None:
    estimate[0] = state.estimate


class Iqpres(Method):
    """Any quantile of a level, such as the 95th percentile of a latency, whatever its law.

    A small sorted buffer closes in on the quantile. When more values fall on one side of it than
    it can balance, the quantile has moved: that is the change, and the buffer starts afresh.

    Options:
        quantile: The share of values below the estimate. The further from 0.5, the more events
            a change takes to show.
        size: m, the buffer's length. A large change shows after about `size` × `presample`
            events. Chance alone also upsets the balance, after some `size`² × `presample`.
        presample: n, the events that yield one value for the buffer. By default the fewest that
            suit the quantile: 3 for the median, 14 for 0.95, 69 for 0.99. More is steadier, and
            slower.

    >>> import numpy as np, shiftwatch
    >>> millis = np.random.default_rng(1).exponential(np.repeat([100, 200], 10_000))
    >>> trace = shiftwatch.tracker("level", "iqpres", quantile=0.95).run(millis)
    >>> trace.estimates[[9_999, 19_999]].round().tolist()  # truly 300 and 599
    [301.0, 609.0]
    >>> [(change.index, change.direction) for change in trace.changes]
    [(11563, 'up')]

    Tschumitschew and Klawonn, "Incremental Statistical Measures", Sections 3.2.3 and 4.2.1.
    """

    name = "iqpres"
    options = {
        "quantile": Number(0.5, 0.001, 0.999),
        "size": Number(100, _LATEST, 100_000, whole=True),
        "presample": Number(None, 1, 10_000, whole=True),
    }
    state = np.dtype([("estimate", "<f8"), *_COUNTS, *_RUN])
    step, read = _step, _read

    def settings(self) -> Mapping[str, Any]:
        quantile, presample = self.chosen["quantile"], self._presample()
        # With fewer, even the extreme of a presample lies on one side three times in four.
        fewest = math.ceil(math.log(0.75) / math.log(max(quantile, 1 - quantile)))
        if presample < fewest:
            raise InvalidInput(
                f"Quantile {quantile:g} needs a 'presample' of at least {fewest},"
                f" but it is {presample}."
            )
        # The chance that each order statistic lies below the quantile (Equation 28, from i = l).
        shares = bdtrc(np.arange(presample), presample, quantile)
        pick = int(np.abs(shares - 0.5).argmin())
        return {"quantile": quantile, "presample": presample, "pick": pick, "share": shares[pick]}

    def cell_count(self) -> int:
        return self._presample() + int(self.chosen["size"]) + _LATEST

    def warm_up(self) -> int:
        return 10 * self._presample()

    def _presample(self) -> int:
        outer = max(self.chosen["quantile"], 1 - self.chosen["quantile"])
        return int(self.chosen["presample"] or max(3, round(math.log(0.5) / math.log(outer))))
