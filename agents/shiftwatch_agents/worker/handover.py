"""Brings what a monitor has learnt to its new judge.

A monitor has a new one when its `topic` is renamed, when its sums topic gains partitions, and
after a version that judged all in the first partition.

Rules:
- Every worker does this before it starts a task, so no sums reach the new judge before the state.
- The state travels in the sums topic, so the judge takes it at the same point after any crash.
- A judge takes no state that is behind its own, so it does no harm if several workers send it.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka import TopicPartition

from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.receiver import SavedMonitor
from shiftwatch_agents.engine.bucketing.wire import Handover, monitors_of
from shiftwatch_agents.engine.merge.wire import encode
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.kafka.batches import Batch, batches_of
from shiftwatch_agents.kafka.cluster import FETCHER
from shiftwatch_agents.kafka.obstacles import Obstacles, despite_outage
from shiftwatch_agents.kafka.past_records import PastRecords
from shiftwatch_agents.kafka.refusals import describe
from shiftwatch_agents.kafka.writing import fence, write_whole
from shiftwatch_agents.worker.committer import producer_names
from shiftwatch_agents.worker.state.stored_judges import Judges, StoredJudge, open_judges
from shiftwatch_agents.worker.state.stored_keys import keys_afresh
from shiftwatch_agents.worker.topology import inputs_of

log = logging.getLogger(__name__)


class Holder(NamedTuple):
    """The judge that has a monitor's latest state. It may have only sums that are not saved yet."""

    judge: StoredJudge
    saved: SavedMonitor | None


async def find_holders(judges: Judges, stored: list[StoredJudge]) -> dict[Monitor, Holder]:
    """For each of the config's monitors that some judge has heard of."""
    monitors = {each.name: each for each in judges.config.monitors if each.incidents}
    holders = {}
    for name, monitor in monitors.items():
        place = judges.place_of(monitor)
        begun = [j for j in stored if name in j.monitors and j.monitors[name].has_begun]
        if own := next((each for each in begun if each.sums == place), None):
            begun = [own, *(each for each in begun if each.monitors[name].suits(monitor))]
        if begun:
            best = max(begun, key=lambda judge: judge.monitors[name].flow.closed)
            holders[monitor] = Holder(best, best.monitors[name])
    for judge in stored:
        if unheard := {name for name, monitor in monitors.items() if monitor not in holders}:
            async for _, record in judges.unsaved(judge, unheard):
                for name in unheard.intersection(monitors_of(record)):
                    holders[monitors[name]] = Holder(judge, None)
    return holders


async def hand_over(config: Config, obstacles: Obstacles) -> None:
    """It waits out an outage, and shows that in `obstacles`."""

    async def attempt() -> None:
        kafka = PastRecords(config.kafka, config.app, patience=None)
        kafka.obstacles = obstacles
        async with open_judges(config, kafka, are_created=True) as judges:
            await _tell_of_keys(judges)
            if config.has_incidents and len(judges.partitions) > 1:
                await _move(judges)

    try:
        await despite_outage(attempt, obstacles)
    except asyncio.CancelledError:  # amid a fetch that no task of this worker may ever repeat
        for aim in obstacles.aims_of(FETCHER):
            obstacles.end(aim, FETCHER)
        raise


async def _tell_of_keys(judges: Judges) -> None:
    """They stay behind: a new topic may repeat records, and each key would count those twice."""
    inputs = inputs_of(judges.config).values()
    if any(t.endswith(".changelog") for t in judges.counts.keys() - {i.changelog for i in inputs}):
        new = [i for i in inputs if not await judges.kafka.held(TopicPartition(i.changelog, 0))]
        for line in await keys_afresh(judges, new):
            log.info("%s", line)


async def _move(judges: Judges) -> None:
    moving: dict[TopicPartition, list[Monitor]] = defaultdict(list)
    stored = [await judges.read(each) for each in judges.partitions]
    for monitor, holder in (await find_holders(judges, stored)).items():
        if holder.judge.sums != judges.place_of(monitor):
            moving[holder.judge.sums].append(monitor)
    for sums, monitors in moving.items():
        await _settle(judges, sums)
        if handovers := await _handovers(judges, await judges.read(sums), monitors):
            await send_handovers(judges, handovers)


async def send_handovers(judges: Judges, handovers: Mapping[Monitor, Handover]) -> None:
    """In one transaction, as the first one's judge: its id is one that workers may use."""
    config, batches = judges.config, defaultdict[TopicPartition, list[Batch]](list)
    for monitor, handover in handovers.items():
        records = ((None, encode(piece), ()) for piece in handover.pieces(monitor.name))
        batches[judges.place_of(monitor)] += batches_of(records, config.kafka.compression)
    first = min(batches)
    writing = write_whole(judges.kafka, producer_names(config.app, first)[:1], batches)
    await judges.kafka.in_time(first, writing)


async def _settle(judges: Judges, sums: TopicPartition) -> None:
    """A killed worker's open transaction hides all that others have committed after it."""
    kafka, app, source = judges.kafka, judges.config.app, judges.sources[sums.topic]
    senders = range(judges.counts.get(f"{app}.{source}.changelog", 0))
    changelog = TopicPartition(f"{sums.topic}.changelog", sums.partition)
    for at, writers in (sums, [TopicPartition(source, n) for n in senders]), (changelog, [sums]):
        if await kafka.end_offset(at) > await kafka.end_offset(at, committed=True):
            await fence(kafka, [name for w in writers for name in producer_names(app, w)], at)


async def _handovers(
    judges: Judges, judge: StoredJudge, monitors: list[Monitor]
) -> dict[Monitor, Handover]:
    receiver, owed = await judges.recover(judge, monitors)
    handovers = {}
    for monitor in monitors:
        name, source, own = monitor.name, monitor.config.topic, receiver.monitors[monitor.name]
        if not own.has_begun:  # a worker that was quicker has handed it over
            continue
        handovers[monitor] = Handover(
            "partition" if source == judge.source else "topic",
            own.save(),
            judge.published(name),
            [each for each in owed if each.monitor == name],
        )
        loss = judge.monitors[name].loss(monitor) if name in judge.monitors else ""
        origin = describe(judge.sums) if source == judge.source else f"the topic {judge.source}"
        log.info("%s moves from %s, and %s.", name, origin, loss or "keeps what it has learnt")
    return handovers
