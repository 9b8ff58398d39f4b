"""What a forked worker finds done."""

import shiftwatch_agents.worker.process  # noqa: F401
from shiftwatch_agents.engine.columns.strings import StringColumn

StringColumn.of(["key"]).hashes()  # numba sets itself up at its first kernel
