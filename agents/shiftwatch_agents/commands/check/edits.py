"""What the app would drop of its stored state, if it started with this config."""

from collections.abc import AsyncIterator

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.receiver import REMOVED
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.worker import topology
from shiftwatch_agents.worker.handover import find_holders
from shiftwatch_agents.worker.state.stored_judges import Judges, open_judges
from shiftwatch_agents.worker.state.stored_keys import keys_afresh


async def review_edits(config: Config) -> list[str]:
    """Empty for a new app, and for one that has run with this config."""
    async with open_judges(config) as judges:
        lines = [line async for line in _of_incidents(judges)]
        return lines + await keys_afresh(judges, [*topology.inputs_of(config).values()])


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
            yield f"{name} {REMOVED}."
