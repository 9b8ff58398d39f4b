"""The worker, the engine and the command line. The command line is the public interface."""

from typing import Any

__all__ = ["find_incidents"]


def find_incidents(table: Any, **monitor: Any) -> list[dict[str, Any]]:
    """What `replay --incidents --json` prints for a pandas, Polars or Arrow table.

    `monitor` takes the settings of a monitor in a config, and needs `time`. Those of its
    `incidents`, such as `by` and `bucket`, may also be given directly. Rows that cannot be used
    are skipped with a warning. A wrong setting raises a `shiftwatch.ShiftwatchError`.
    """
    # Every command imports this package, and most need none of that.
    from shiftwatch_agents.commands.tables import incidents_in

    return incidents_in(table, monitor)
