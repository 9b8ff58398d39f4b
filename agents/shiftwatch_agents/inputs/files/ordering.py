"""Rows in time order, ties in file order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import NO_TIME
from shiftwatch_agents.inputs.files.source import Source
from shiftwatch_agents.inputs.files.table import BLOCK_ROWS, Rows


class OutOfOrder(Exception):
    """The file has to be read again, and sorted."""


def checked(blocks: Iterable[Rows]) -> Iterator[Rows]:
    """Passes the blocks on, in constant memory, for as long as they are in order."""
    latest = NO_TIME
    for rows in blocks:
        if rows.times is not None and len(times := rows.times[rows.times != NO_TIME]):
            if times[0] < latest or (times[1:] < times[:-1]).any():
                raise OutOfOrder
            latest = times[-1]
        yield rows


def in_time_order(blocks: Iterable[Rows], source: Source) -> Iterator[Rows]:
    """Holds the rows in memory. Those without a time come first."""
    held = [
        replace(
            rows, columns={n: StringColumn.concatenate([each]) for n, each in rows.columns.items()}
        )
        for rows in blocks
    ]
    if not held:
        return
    times = np.concatenate([rows.times for rows in held if rows.times is not None])
    whole = Rows(
        np.concatenate([rows.lines for rows in held]),
        {
            n: StringColumn.concatenate([rows.columns.pop(n) for rows in held])
            for n in [*held[0].columns]
        },
        times=times,
        styles=held[-1].styles,
        field_times={
            name: np.concatenate([rows.field_times[name] for rows in held])
            for name in held[0].field_times
        },
        faults={line: fault for rows in held for line, fault in rows.faults.items()},
    )
    broken = [entry for rows in held for entry in rows.broken]
    del held
    order = np.argsort(times, kind="stable")
    for start in range(0, max(len(order), 1), BLOCK_ROWS):
        rows = whole.take(order[start : start + BLOCK_ROWS])
        columns = {name: StringColumn.concatenate([each]) for name, each in rows.columns.items()}
        source.share_read = (start + len(rows)) / max(len(order), 1)
        yield replace(rows, columns=columns, broken=[] if start else broken)
