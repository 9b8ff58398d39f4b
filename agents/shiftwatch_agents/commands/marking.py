"""The work of `mark`. It asks no worker, so it does the same while all of them are stopped."""

from collections.abc import Collection
from contextlib import suppress

import msgspec
from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.marks import REFUSALS, TAKE_BACK, MarkRecord, Verdict
from shiftwatch_agents.engine.bucketing.watching import MonitorIncidents
from shiftwatch_agents.engine.bucketing.wire import Marking, Piece
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.kafka.connection import probe
from shiftwatch_agents.web.marks import send_mark
from shiftwatch_agents.worker.state.stored_judges import Judges, open_judges

_SHORTEST_ID = 4


class _Named(msgspec.Struct):
    """A record of an incident, which has a monitor, or of a problem."""

    id: str
    monitor: str = ""
    incidents: list[str] = []


async def mark(config: Config, start: str, verdict: Verdict) -> list[str]:
    """Marks what has an id with that start. Returns what to tell of it."""
    await probe(config.kafka)
    async with open_judges(config) as judges:
        named = await _latest(judges, [config.incidents_topic, config.problems_topic])
        if verdict == TAKE_BACK:  # the topic may no longer have it
            named |= {m.id: _Named(m.id, m.monitor) for m in await _marks_of(judges)}
        chosen = _choose(config, named, start.strip().lower())
        incidents = {i: named[i].monitor for i in chosen.incidents or [chosen.id] if i in named}
        monitors = await _recovered(judges, {*incidents.values()})
    lines, taken = [], {}
    for id_, name in incidents.items():
        if name not in monitors:
            lines.append(f"{id_} is of {name}, which the config no longer has.")
        elif monitors[name].mark(id_, verdict) is None:
            lines.append(f"{id_} {REFUSALS[verdict]}.")
        else:
            taken[id_] = name
            what = "is no longer marked" if verdict == TAKE_BACK else f"is marked {verdict}"
            summary = next(m.summary for m in monitors[name].marks if m.id == id_)
            lines.append(f"{id_} {what}: {summary}")
    if not taken:
        raise ShiftwatchError("\n".join([*lines, "Nothing has changed."]))
    await send_mark(config, taken, verdict)
    return lines


async def all_marks(config: Config) -> list[MarkRecord]:
    """In the order in which they took effect, with those that were taken back."""
    await probe(config.kafka)
    async with open_judges(config) as judges:
        return await _marks_of(judges)


async def _marks_of(judges: Judges) -> list[MarkRecord]:
    marks = []
    for sums, monitors in _by_judge(judges, judges.config.incident_monitors).items():
        judge, names = await judges.read(sums), {each.name for each in monitors}
        unsaved = judges.unsaved(judge, names)
        changed = {r.monitor async for _, r in unsaved if isinstance(r, Marking | Piece)}
        for each in monitors:
            if (saved := judge.monitors.get(each.name)) and each.name not in changed:
                marks += saved.marks if saved.suits(each) else []
        receiver, _ = await judges.recover(judge, [m for m in monitors if m.name in changed])
        marks += [mark for each in receiver.monitors.values() for mark in each.incidents.marks]
    return sorted(marks, key=lambda mark: mark.at)


async def _recovered(judges: Judges, names: Collection[str]) -> dict[str, MonitorIncidents]:
    """Copies of these monitors, as their judges will be when a mark reaches them."""
    found: dict[str, MonitorIncidents] = {}
    for sums, monitors in _by_judge(judges, names).items():
        receiver, _ = await judges.recover(await judges.read(sums), monitors)
        found |= {name: each.incidents for name, each in receiver.monitors.items()}
    return found


def _by_judge(judges: Judges, names: Collection[str]) -> dict[TopicPartition, list[Monitor]]:
    found: dict[TopicPartition, list[Monitor]] = {}
    for each in judges.config.monitors:
        if each.incidents and each.name in names and judges.place_of(each) in judges.partitions:
            found.setdefault(judges.place_of(each), []).append(each)
    return found


async def _latest(judges: Judges, topics: list[str]) -> dict[str, _Named]:
    latest = {}
    for partition in (TopicPartition(topic, 0) for topic in topics if topic in judges.counts):
        async for records in judges.kafka.read_all(partition, await judges.kafka.held(partition)):
            for value in records.values.to_bytes():
                with suppress(ValueError, RecursionError):  # no worker wrote it
                    record = msgspec.json.decode(value, type=_Named)
                    latest[record.id] = record
    return latest


def _choose(config: Config, named: dict[str, _Named], start: str) -> _Named:
    if len(start) < _SHORTEST_ID:
        raise ShiftwatchError(f"Give at least the first {_SHORTEST_ID} characters of the id.")
    found = [each for id_, each in named.items() if id_.startswith(start)]
    if len(found) > 1:
        ids = ", ".join(each.id for each in found[:3])
        raise ShiftwatchError(f"Several ids start with {start!r}, such as {ids}. Give more of it.")
    if not found:
        raise ShiftwatchError(
            f"The app {config.app!r} has published no incident or problem with the id {start!r}."
            " `shiftwatch tail CONFIG --incidents --json --from-start` shows the ids."
        )
    return found[0]
