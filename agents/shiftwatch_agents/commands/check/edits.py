"""What the app would drop of its stored state, if it started with this config."""

from collections.abc import AsyncIterator

import numpy as np
from aiokafka import TopicPartition

from shiftwatch_agents.commands.check.wording import counted
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.monitor import FINGERPRINT_SIZE
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.handover import find_holders
from shiftwatch_agents.worker.state.saved_rows import HEAD_SIZE
from shiftwatch_agents.worker.state.stored_judges import Judges, open_judges

_LATEST_ROWS, _MOST_PARTITIONS = 50_000, 4  # that are read of each changelog


async def review_edits(config: Config) -> list[str]:
    """Empty for a new app, and for one that has run with this config."""
    async with open_judges(config) as judges:
        return [line for lines in (_of_incidents(judges), _of_keys(judges)) async for line in lines]


async def _of_incidents(judges: Judges) -> AsyncIterator[str]:
    stored = [await judges.read(each) for each in judges.partitions]
    for monitor, (judge, saved) in (await find_holders(judges, stored)).items():
        name, loss = monitor.name, saved.loss(monitor) if saved else ""
        if judge.source != monitor.config.topic and not loss:
            yield (
                f"{name} last read the topic {judge.source}. Its incidents keep what they have"
                " learnt there. If the values now mean something else, rename the monitor."
            )
        elif saved and loss:
            is_open = 0 if saved.suits(monitor) else len(judge.published(name))
            closing = f" That closes {counted(is_open, 'open incident')}." if is_open else ""
            yield f"{name} {loss}.{closing}"
    read = {each.config.topic for each in judges.config.monitors if each.incidents}
    for judge in (each for each in stored if each.source in read):
        for name in sorted(judge.monitors.keys() - {*judges.config.incident_monitors}):
            yield f"{name} has no `incidents` now. That closes them, and drops what it has learnt."


async def _of_keys(judges: Judges) -> AsyncIterator[str]:
    config = judges.config
    logs = (each for each in judges.counts if each.endswith(".changelog"))
    meanings = {
        log: await _meanings(judges, log)
        for log in logs
        if log.removesuffix(".changelog") not in judges.sources
    }
    for read in topology.inputs_of(config).values():
        for monitor in read.tracked:
            name, own = monitor.name, meanings.get(read.changelog, {})
            if own.get(name, monitor.fingerprint) != monitor.fingerprint:
                yield f"{name} starts its keys' changes afresh: its values or method have changed."
            elif name not in own and (others := [log for log in meanings if name in meanings[log]]):
                yield f"{name} starts its keys' changes afresh: their state is in {others[0]}."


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
