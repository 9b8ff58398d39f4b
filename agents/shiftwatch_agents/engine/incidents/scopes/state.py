"""What is kept of each watched scope, and what it had in the bucket in hand."""

import numpy as np

from shiftwatch_agents.engine.incidents.rules import layout

# SEEN leaves out retries, and the cells that other scopes' incidents cover.
SEEN, ALL = range(2)

# `bar` is the number of recent events that a scope needs to be watched.
TIER = layout("bar spread floor critical", "size limit over_cap")
SCOPE = layout(
    "events traffic"  # since the last upkeep; in a bucket
    " uneven"  # the share of its buckets with other events, or after another gap, than the last
    " irregularity"  # from that: 0 for readings that come like clockwork, 1 for random events
    " last_events usual_cell"
    " lately variety"  # a level's latest values, and the variance of its parts, both linked
    " scatter"  # and that of its events around their parts' values
    " bound"  # for a quantile, the value that was last expected, linked
    " exposure",  # for a volume, the usual share of its traffic that is SEEN
    "tier profile born touched trailed"
    " visits last_visit last_gap"  # buckets with events
    " depth"  # how many scopes of open incidents hold it, if it is one of them
    " covered_since is_idle is_calm"
    " last_bad hold",  # of its latest incident
    id="<u8",
    parents=("<i8", 3),  # the scopes of its single fields
)
# By scope and channel. `makeup` adds up the values that its events' effects let one expect.
SUMS = layout(
    "events covered above largest_cell highest lowest"  # the last two are of single SEEN events
    " part part_square event_square hosted host_level host_variety host_noise",  # see `find_hosts`
    x=("<f8", 2),
    n=("<f8", 2),
    makeup=("<f8", 2),
)
# How a field's value, or a key, moves its events, whichever scope they are in.
EFFECT = layout("size weight")
# Counts the events of scopes that are not watched, to find the busy ones.
CANDIDATE = np.dtype([("id", "<u4"), ("count", "<f4")])
CANDIDATES = 1 << 15
