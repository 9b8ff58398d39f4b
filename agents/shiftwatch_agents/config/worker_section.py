"""The config's `worker` section."""

from typing import Annotated

import msgspec

from shiftwatch_agents.engine.columns.times import SECOND, read_span
from shiftwatch_agents.engine.monitor import DEFAULT_MAX_WAIT

_MERGE_WAIT = "2s"


class WorkerConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    checkpoint_every: str = "5s"
    merge_wait: str | None = None
    session_timeout: str = "10s"
    standbys: Annotated[int, msgspec.Meta(ge=0, le=100)] = 0

    def __post_init__(self) -> None:
        for name in ("checkpoint_every", "merge_wait", "session_timeout"):
            if not 0.05 <= self.seconds(name) <= 3600:
                raise ValueError(f"`{name}` must be from 50ms to 1h")

    def seconds(self, name: str) -> float:
        given = getattr(self, name)
        return read_span(name, _MERGE_WAIT if given is None else given) / SECOND

    @property
    def default_max_wait(self) -> int:
        """An explicit `merge_wait` is all that a bucket waits, unless its monitor allows more."""
        return DEFAULT_MAX_WAIT if self.merge_wait is None else 0
