"""What a monitor's incidents would come to, in words: scopes, memory and a bucket that suits."""

from typing import NamedTuple

from shiftwatch_agents.commands.check.forecast import Traffic
from shiftwatch_agents.commands.check.wording import as_in_a_config, rounded, size
from shiftwatch_agents.engine.bucketing.watching import bucket_of
from shiftwatch_agents.engine.columns.times import DAY, SECOND
from shiftwatch_agents.engine.extract import Extracted
from shiftwatch_agents.engine.incidents.sizing import size_up
from shiftwatch_agents.engine.monitor import Monitor
from shiftwatch_agents.engine.phrases import counted


class Outlook(NamedTuple):
    facts: list[tuple[str, str]]
    advice: list[str]


def incident_outlook(monitor: Monitor, found: Extracted, flow: Traffic | None) -> Outlook:
    sizing = size_up(monitor, found, flow.per_day * SECOND / DAY if flow else 0)
    bucket, values = bucket_of(monitor), (f"{n} {c:,}" for n, c in sizing.values.items())
    scopes = counted(sizing.scopes, "scope")
    if sizing.values:
        scopes += f" over {counted(sizing.leaves, 'combination')} of values: {', '.join(values)}"
    pace = f"{rounded(sizing.events_per_bucket)} events each" if flow else "events not known"
    facts = [
        ("scopes", scopes),
        ("bucket", f"{as_in_a_config(bucket)}, with {pace}"),
        ("incidents", f"about {size(sizing.memory)} of memory, in one worker"),
    ]
    advice = [
        f"{name!r} has {sizing.values[name]:,} values. If it is an id, take it out of `by`."
        for name in sizing.endless_fields
    ]
    if sizing.bucket > bucket:
        longer = as_in_a_config(sizing.bucket)
        advice.append(f"Most buckets would hold too few events. Try `bucket: {longer}`.")
    return Outlook(facts, advice)
