"""The config's `worker` section."""

from typing import Annotated

import msgspec

from shiftwatch_agents.engine.columns.times import SECOND, read_span


class WorkerConfig(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    checkpoint_every: str = "5s"
    merge_wait: str = "2s"
    session_timeout: str = "10s"
    standbys: Annotated[int, msgspec.Meta(ge=0, le=100)] = 0

    def __post_init__(self) -> None:
        for name in ("checkpoint_every", "merge_wait", "session_timeout"):
            if not 0.05 <= self.seconds(name) <= 3600:
                raise ValueError(f"`{name}` must be from 50ms to 1h")

    def seconds(self, name: str) -> float:
        return read_span(name, getattr(self, name)) / SECOND
