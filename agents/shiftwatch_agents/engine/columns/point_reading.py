"""What one monitor makes of the data points of metrics."""

from typing import NamedTuple

import numpy as np

from shiftwatch_agents.engine.columns.operations import replaced
from shiftwatch_agents.engine.columns.points import (
    BIN,
    BINS,
    CUMULATIVE,
    DELTA,
    GAUGE,
    HEADS,
    INSTANT,
    LARGEST,
    MOST_BINS,
    SUM,
    Points,
    as_array,
    heads_at,
)
from shiftwatch_agents.engine.columns.sieve import Sieve
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.units import ratio


class PointReading(NamedTuple):
    """How one monitor takes data points. Without `is_weighed`, each is one event as it stands."""

    field: str  # the monitor's `value`
    is_total: bool
    is_share: bool
    is_weighed: bool
    has_quantile: bool
    is_counter: bool  # gauges are running totals too
    unit: str | None

    @property
    def columns(self) -> list[str]:
        """Those that it needs, besides the monitor's own fields."""
        has_bins = self.is_weighed and self.has_quantile
        return [HEADS, "name", *[BINS] * has_bins, *["unit"] * self._converts]

    @property
    def _converts(self) -> bool:
        return bool(self.unit) and self.field in ("value", "sum") and not self.is_share

    def sift(self, sieve: Sieve) -> None:
        """Rejects the points that would give this monitor a wrong number."""
        if self.is_total or self.is_share or self.field != "value":
            return
        rows = np.flatnonzero(sieve.usable)
        heads = heads_at(sieve.batch.fields[HEADS], rows)
        is_many = heads["type"] > SUM
        if self.is_weighed:
            is_unfit = (sieve.batch.fields[BINS].lengths[rows] == 0) & (heads["count"] > 0)
            fault = f"a quantile needs a histogram of 2 to {MOST_BINS:,} buckets with rising bounds"
        else:
            is_unfit = (heads["flow"] != DELTA) | self.has_quantile
            fault = "a histogram has no single value; set `incidents: {quantile: 0.99}`"
            sieve.usable[rows[is_many & (heads["count"] == 0)]] = False  # no mean, so no event
            is_unfit &= sieve.usable[rows]
        for position in rows[is_many & is_unfit].tolist():
            sieve.reject(position, "wrong_type", fault)

    def read(
        self, sieve: Sieve, positions: np.ndarray, values: np.ndarray
    ) -> tuple[np.ndarray, Points | None]:
        """The events' values in the monitor's unit, and what each counts for."""
        fields, factors = sieve.batch.fields, np.ones(len(positions))
        if self._converts:
            codes, units = fields["unit"].take(positions).distinct()
            # UCUM writes a byte as By. A unit that converts to nothing is only a label.
            known = [ratio(each.replace("By", "B"), self.unit or "") or 1 for each in units]
            factors = np.array(known, np.float64)[codes]
            values = values * factors
        if not self.is_weighed:
            return values, None
        heads = heads_at(fields[HEADS], positions)
        types, flows = heads["type"], heads["flow"]
        counts = np.where(np.isnan(heads["count"]), 0, heads["count"]).clip(-LARGEST, LARGEST)
        if self.is_total:
            # Without `value`, a gauge counts 1, and any other point what it has counted.
            is_value = (types <= (SUM if self.field else GAUGE)) | (self.field == "sum")
            heads["count"] = np.where(is_value, values, counts)
            heads["flow"] = np.where((flows == INSTANT) & self.is_counter, CUMULATIVE, flows)
            return values, Points(heads, StringColumn.blank(len(heads)))
        # A share counts what a sum or a histogram counted. A quantile needs a histogram for that.
        has_bins = (types > SUM) & (self.field == "value")
        is_counted = (flows == DELTA) | (flows == CUMULATIVE) if self.is_share else has_bins
        heads["count"] = np.where(is_counted, np.rint(np.maximum(counts, 0)), 1)
        heads["flow"] = np.where(is_counted, flows, INSTANT)
        is_number = values.dtype == np.float64  # a category's code differs from batch to batch
        bins = Points.single(values * is_number, heads["count"]).bins
        if not self.is_share and len(rows := np.flatnonzero(has_bins)):
            own = fields[BINS].take(positions[rows])
            if (factors != 1).any():
                table = as_array(own, BIN)
                for edge in ("low", "high"):
                    table[edge] *= np.repeat(factors[rows], own.lengths // BIN.itemsize)
                own = StringColumn.packed(table.view(np.uint8), own.lengths)
            bins = replaced(bins, rows, own)
        return values, Points(heads, bins)
