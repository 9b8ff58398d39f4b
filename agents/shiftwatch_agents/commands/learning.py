"""The work of `learn`: a replay that stops short of its last bucket, and hands its state over."""

import time
from collections.abc import Sequence

import msgspec

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.engine.bucketing.closing import Closing
from shiftwatch_agents.engine.bucketing.event_clock import CLOCK_SKEW
from shiftwatch_agents.engine.bucketing.receiver import SavedMonitor
from shiftwatch_agents.engine.bucketing.replaying import IncidentReplay
from shiftwatch_agents.engine.bucketing.wire import Handover, Progress
from shiftwatch_agents.engine.columns.times import SECOND
from shiftwatch_agents.engine.incidents.sums.summer import fingerprint_of, fingerprints_of
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted
from shiftwatch_agents.kafka.past_records import open_past
from shiftwatch_agents.worker.handover import send_handovers
from shiftwatch_agents.worker.state.stored_judges import open_judges
from shiftwatch_agents.worker.topology import create_missing_topics

_UNCHANGED = "Nothing has changed."


async def require_unstarted(config: Config, monitors: Sequence[Monitor]) -> None:
    """History can only come before what a monitor has read."""
    async with open_past(config.kafka, [monitors[0].config.topic]) as kafka:
        if await kafka.has_members(config.app):
            raise ShiftwatchError(
                f"The app {config.app!r} is running. Stop its workers, or give the history to a"
                f" new `app`. {_UNCHANGED}"
            )
    meanings, started = {each.name: fingerprints_of(each) for each in monitors}, set[str]()
    async with open_judges(config) as judges:
        for sums in judges.partitions:
            judge = await judges.read(sums)
            heard = [
                (n, each.fingerprint) for n, each in judge.monitors.items() if each.closing.senders
            ]
            async for _, record in judges.unsaved(judge, meanings):
                if isinstance(record, Progress):
                    heard += [(name, each[0]) for name, each in record.positions.items()]
            started |= {name for name, meaning in heard if meaning in meanings.get(name, ())}
    if started:
        raise ShiftwatchError(
            f"The monitor {min(started)!r} has already read its topic, and would lose what it has"
            " learnt. Give it or the `app` a new name, or choose a new monitor with --monitor."
            f" {_UNCHANGED}"
        )


def summary(run: IncidentReplay) -> list[str]:
    """What each monitor has learnt. It raises if one has learnt nothing."""
    lines = []
    for name, incidents in run.incidents.items():
        status = incidents.status()
        if not (run.events[name] and status.judged_until):
            raise ShiftwatchError(
                f"The file has no whole bucket of events for the monitor {name!r}. Give a longer"
                f" export, or choose the others with --monitor. {_UNCHANGED}"
            )
        if incidents.flow.closed > time.time() * SECOND + CLOCK_SKEW:
            raise ShiftwatchError(
                f"The file ends in the future, at {status.judged_until}, so {name!r} would skip all"
                f" events until then. Check its times and their zone. {_UNCHANGED}"
            )
        events = counted(run.events[name], "event")
        lines.append(f"{name}: learnt {events}, up to {status.judged_until}.")
        if status.is_learning:
            lines.append(f"{name}: That is too little to know what is usual. It goes on learning.")
        lines += [
            f"{name}: A worker will publish what is still open: {each.summary}"
            for each in status.open
        ]
    return lines


async def send_learnt(config: Config, run: IncidentReplay) -> list[str]:
    """Returns notes."""
    handovers = {}
    for each in run.incidents.values():
        saved = SavedMonitor(fingerprint_of(each.monitor), Closing(), *each.save())
        handovers[each.monitor] = Handover("file", msgspec.msgpack.encode(saved))
    monitors, topic = list(handovers), next(iter(handovers)).config.topic
    await require_unstarted(config, monitors)  # a large file has taken a while
    async with open_past(config.kafka, [topic]) as kafka:
        is_empty = not any([await kafka.held(each) for each in kafka.partitions(topic)])
    await create_missing_topics(config)
    async with open_judges(config, are_created=True) as judges:
        await send_handovers(judges, handovers)
    notes = [f"Note: The topic {topic} is empty. Judging goes on with its first event."] * is_empty
    return [*notes, "Now start the app with `shiftwatch run`."]
