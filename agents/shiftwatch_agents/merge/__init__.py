"""Brings each key's events together from all partitions, in the order of their times. No I/O.

A `Lane` stands for one source partition. It sends packs of events to the keys' owners, and after
them its `Progress`. Each owner's `Merger` holds events until every lane has either passed their
time, or been read to its end a wait after they arrived. All that a merger knows of clocks comes in
those records, so reading them again gives the same result.
"""
