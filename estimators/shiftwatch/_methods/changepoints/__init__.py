"""Change-point models: after each event, a two-sample test at every place where a change may lie.

The published ones keep every event. These keep a summary of fixed size, and try places at
distances that grow geometrically. A change is reported when the largest statistic passes a limit
found by simulation; the events after its place are kept, and the estimate is their mean.
"""
