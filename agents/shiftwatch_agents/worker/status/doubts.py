"""Why a worker cannot vouch for its part of the app. Causes come before their effects."""

import time
from collections.abc import Iterator, Mapping

from aiokafka import TopicPartition

from shiftwatch_agents.engine.bucketing.blindness import cause_of
from shiftwatch_agents.engine.bucketing.snapshot import Snapshot
from shiftwatch_agents.engine.columns.times import SECOND, time_of
from shiftwatch_agents.web.verdict import Doubt
from shiftwatch_agents.worker.context import Context
from shiftwatch_agents.worker.stages.source_sums import pauses_of
from shiftwatch_agents.worker.status.watchdog import LASTING_SECONDS, wording
from shiftwatch_agents.worker.task import Task

_RECENT_SECONDS = 20


def doubts_of(
    context: Context, tasks: Mapping[TopicPartition, Task], unready_since: float | None
) -> Iterator[Doubt]:
    """`unready_since` is None if the worker has recovered all its partitions."""
    now = time.time()
    lasting = context.cluster.obstacles.lasting(LASTING_SECONDS).values()
    for each in sorted(lasting, key=lambda each: each.since)[:1]:  # an outage makes hundreds
        yield Doubt(f"a worker cannot {wording(each.aim)}: {each.cause}", now - each.seconds)
    if lasting:
        return
    if unready_since is not None:
        yield Doubt("a worker is joining its group, or recovering", unready_since)
        return
    for (topic, _), task in tasks.items():
        if task.seconds_still > _RECENT_SECONDS:
            yield Doubt(f"a worker makes no progress in {topic}", now - task.seconds_still)
        elif task.seconds_behind > _RECENT_SECONDS or (task.lag and not task.has_caught_up):
            work = "judging" if task.stage.incidents else "reading"
            yield Doubt(f"a worker is behind in {work} {topic}", now - task.seconds_behind)
    views = {name: view for task in tasks.values() for name, view in task.stage.incidents.items()}
    oldest = now - _RECENT_SECONDS - (sum(pauses_of(context)) / SECOND if views else 0)
    for monitor in context.config.monitors:
        if (view := views.get(monitor.name)) and view.checked / SECOND < oldest:
            why = f"the sums of {monitor.config.topic} are not up to date"
            yield Doubt(why, view.checked / SECOND or now)
        elif view:
            yield from _blindness(monitor.name, view)


def _blindness(monitor: str, view: Snapshot) -> Iterator[Doubt]:
    if view.silent_since is not None:
        yield Doubt(f"the records of {monitor} are missing", view.silent_since / SECOND)
    for incident in view.status().open:
        # Missing records have come back well before their incident is resolved.
        if (cause := cause_of(incident)) not in (None, "missing"):
            since = time_of(incident.started_at) / SECOND
            yield Doubt(f"records of {monitor} are {cause}", since)
