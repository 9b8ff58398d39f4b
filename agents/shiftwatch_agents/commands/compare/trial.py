"""One method's turn on a monitor's events."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec.structs import replace

from shiftwatch.internal import InvalidInput, make_method, method_names
from shiftwatch_agents.commands.compare.scoring import ScoringStore
from shiftwatch_agents.engine.columns.events import Events
from shiftwatch_agents.engine.kinds import Kind
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.tracking.trackers import Trackers

_SIZED_KEYS = 1000


class Result(NamedTuple):
    monitor: str
    method: str
    options: dict[str, Any]
    events: int
    keys: int
    changes: int
    loss: float | None  # None if no key has a second event
    events_per_second: float | None  # None if the clock saw no time pass
    bytes_per_key: int


def check_comparable(monitor: Monitor, names: Sequence[str]) -> None:
    """Refuses a monitor or a method that cannot take part, before a long read."""
    if not monitor.has_changes:
        raise InvalidInput(
            f"Monitor {monitor.name!r} has incidents only, so it has no methods to compare."
            " Use `replay --incidents` for it, or compare a rate, a mix or a level."
        )
    for name in names:
        make_method(monitor.kind.name, name, {}, monitor.method.takes_counts)


def candidates(monitor: Monitor, events: Sequence[Events], names: Sequence[str]) -> list[Monitor]:
    """The monitor with each method of `names`, or of all that suit its kind.

    Its own method keeps its options. The others have their defaults.
    """
    found = []
    for name in dict.fromkeys(
        names or method_names(monitor.kind.name, monitor.method.takes_counts)
    ):
        is_own = name == monitor.config.method
        options = monitor.config.options if is_own else _range_options(monitor.kind, name, events)
        # The events are already made, so a text model need not be read again.
        config = replace(monitor.config, method=name, options=options, text=None)
        found.append(Monitor(monitor.name, config))
    return found


def try_method(monitor: Monitor, events: Sequence[Events]) -> Result:
    scorer = ScoringStore(monitor)
    trackers = Trackers(monitor, store=scorer)
    changes = sum(n.record.type == "change" for part in events for n in trackers.apply(part))
    rows, store = trackers.index.all_rows(), trackers.store
    sized = rows[:: len(rows) // _SIZED_KEYS + 1].tolist()
    categories = sum(len(store.save_categories(row)) for row in sized) / max(len(sized), 1)
    return Result(
        monitor.name,
        monitor.method.name,
        monitor.config.options,
        trackers.tracked,
        len(rows),
        changes,
        scorer.total_loss / scorer.scored if scorer.scored else None,
        trackers.tracked / scorer.seconds if scorer.seconds else None,
        round(store.fixed_size + categories),
    )


def _range_options(kind: Kind, name: str, events: Sequence[Events]) -> dict[str, Any]:
    """The data's own range, for a method whose default range the data leaves."""
    if kind.is_share or not events:
        return {}
    low = min(float(part.values.min()) for part in events)
    high = max(float(part.values.max()) for part in events)
    least, most = make_method(kind.name, name, {}).value_range()
    if least <= low and high <= most:
        return {}
    return {"low": low, "high": high} if low < high else {"low": min(low, 0), "high": max(high, 0)}
