"""Which monitors' keys would start afresh, by the rows that the app has lately stored."""

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE
from shiftwatch_agents.worker.state.saved_rows import HEAD_SIZE
from shiftwatch_agents.worker.state.stored_judges import Judges
from shiftwatch_agents.worker.topology import Input

_LATEST_ROWS, _MOST_PARTITIONS = 50_000, 4  # that are read of each changelog


async def keys_afresh(judges: Judges, inputs: list[Input]) -> list[str]:
    """A sentence for each such monitor among those that `inputs` track."""
    logs = [each for each in judges.counts if each.endswith(".changelog")] if inputs else []
    logs = [each for each in logs if each.removesuffix(".changelog") not in judges.sources]
    meanings, lines = {log: await _meanings(judges, log) for log in logs}, []
    for read in inputs:
        for monitor in read.tracked:
            name, own = monitor.name, meanings.get(read.changelog, {})
            others = [log for log in logs if name in meanings[log]]
            if own.get(name, monitor.fingerprint) != monitor.fingerprint:
                lines.append(f"{name} starts its keys' changes afresh, as its meaning has changed.")
            elif others and name not in own:
                lines.append(f"{name} starts its keys' changes afresh, and leaves {others[0]}.")
    return lines


async def _meanings(judges: Judges, changelog: str) -> dict[str, bytes]:
    """The fingerprint of each monitor that has lately saved a key there."""
    found = {}
    for number in range(min(judges.counts[changelog], _MOST_PARTITIONS)):
        held = await judges.kafka.held(partition := TopicPartition(changelog, number))
        async for records in judges.kafka.read_all(partition, held[-_LATEST_ROWS:]):
            records = records.take(np.flatnonzero(records.values.lengths > HEAD_SIZE))
            heads = records.values.shortened(HEAD_SIZE).to_bytes()
            for key, head in zip(records.keys.to_bytes(), heads, strict=True):
                found[key.partition(b"\0")[0].decode(errors="replace")] = head[-FINGERPRINT_SIZE:]
    return found
