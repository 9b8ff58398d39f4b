"""The one package that reaches into the private parts of Faust.

Faust keeps the consumer group, the assignment of partitions with their changelogs, the agents and
the tables. What plugs into it here:

- `transport`: the group's consumer, with our client and without its own fetching.
- `assignor`: Faust's, which here moves a partition only to a standby that has caught up.
- `fetcher`: one Faust message for each fetched batch, from the position that its task asks for.
- `tables`: a store of tasks, recovered partition by partition.
"""

import importlib
import os


def _import_faust() -> None:
    """It parses variables such as FAUST_WEB_PORT on import, which a service faust-web sets."""
    hidden = {k: os.environ.pop(k) for k in list(os.environ) if k.startswith(("FAUST_", "F_"))}
    try:
        importlib.import_module("faust.types._env")
    finally:
        os.environ.update(hidden)


_import_faust()
