"""What the charts' history costs: the engine with and without it, by turns.

python do bench history
"""

import gc
import time
from collections.abc import Iterator

import numpy as np
import psutil

from shiftwatch_agents.engine.columns.events import Batch
from shiftwatch_agents.engine.columns.json_fields import read_fields
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.monitor import Monitor, MonitorConfig
from shiftwatch_agents.engine.pipeline import Pipeline
from shiftwatch_agents.web.history import History

_BATCH, _BATCHES = 10_000, 800
_UNTIMED = 2  # batches that load the compiled code, after one that gives each key its memory
_RECORD = '{{"id":{},"merchant":"m","currency":"EUR","status":"settled","value":{}}}'


def _batches(kind: str, keys: int) -> Iterator[tuple[StringColumn, StringColumn, np.ndarray]]:
    """Keys, JSON values and timestamps. Nothing changes, so the engine is at its fastest."""
    random = np.random.default_rng(0)
    size = 20 * _BATCH
    values = {
        "rate": (random.random(size) < 0.05).astype(int),
        "mix": random.integers(0, 8, size),
        "level": random.normal(100, 5, size).round(2),
    }[kind]
    records = StringColumn.of(_RECORD.format(*pair) for pair in enumerate(values.tolist()))
    names = StringColumn.of(f"key-{number}" for number in range(keys))
    yield names, records.take(np.arange(keys) % size), np.zeros(keys, np.int64)
    for first in range(0, _BATCH * _BATCHES, _BATCH):
        chosen = StringColumn.concatenate([records.take(random.integers(0, size, _BATCH))])
        owners = StringColumn.concatenate([names.take(random.integers(0, keys, _BATCH))])
        yield owners, chosen, np.arange(first, first + _BATCH) * (SECOND // 1000)


def added_time(kind: str, keys: int) -> float:
    """As a part of the time from records to changes.

    One engine has its history on for every other batch. Two engines would differ by more than the
    history costs, through where their memory happens to lie.
    """
    monitor = Monitor("m", MonitorConfig(kind=kind, value="value"))
    pipeline, recorder = Pipeline([monitor]), History().observe(monitor)
    spent = [0.0, 0.0]
    for number, (owners, records, times) in enumerate(_batches(kind, keys)):
        is_on = number % 2 == 0
        pipeline.trackers["m"].observer = recorder if is_on else None
        began = time.process_time()
        fields = read_fields(records, monitor.fields)
        pipeline.process(Batch(len(records), fields, owners, times))
        if number > _UNTIMED:
            spent[is_on] += time.process_time() - began
    return spent[True] / spent[False] - 1


def most_memory() -> int:
    """Resident bytes of a history with every place in use, which no number of keys exceeds."""
    gc.collect()
    before = psutil.Process().memory_info().rss
    history = History()
    for shelf in (history._numbers, history._mixes):
        for array in vars(shelf).values():
            array.view(np.uint8).fill(1)
    return int(psutil.Process().memory_info().rss - before)


def main() -> None:
    print(f"Memory when full: {most_memory() / 1e6:.0f} MB")
    print(f"CPU time added over the first {_BATCH * _BATCHES // 2:,} events:")
    counts = (1, 100, 10_000, 1_000_000)
    print(f"{'keys':6}" + "".join(f"{keys:>11,}" for keys in counts))
    for kind in ("rate", "mix", "level"):
        print(f"{kind:6}" + "".join(f"{added_time(kind, keys):>11.1%}" for keys in counts))


if __name__ == "__main__":
    main()
