"""What a monitor can watch. A new kind is one module here, and one entry in `KINDS`."""

from shiftwatch.internal import InvalidInput, suggestion
from shiftwatch_agents.engine.kinds.base import Kind, ValueSource
from shiftwatch_agents.engine.kinds.level import Level
from shiftwatch_agents.engine.kinds.mix import Mix
from shiftwatch_agents.engine.kinds.rate import Rate
from shiftwatch_agents.engine.kinds.volume import Volume

__all__ = ["KINDS", "LEVEL", "MIX", "RATE", "VOLUME", "Kind", "ValueSource", "kind_named"]

RATE, MIX, LEVEL, VOLUME = Rate(), Mix(), Level(), Volume()
KINDS: dict[str, Kind] = {kind.name: kind for kind in (RATE, MIX, LEVEL, VOLUME)}


def kind_named(name: str) -> Kind:
    """The kind that a config or an output record names."""
    if name not in KINDS:
        raise InvalidInput(
            f"There is no kind {name!r}.{suggestion(name, KINDS)} The kinds: {', '.join(KINDS)}."
        )
    return KINDS[name]
