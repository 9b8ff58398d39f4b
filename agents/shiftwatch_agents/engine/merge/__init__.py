"""Brings each key's events together from all partitions, in the order of their times. No I/O.

A `RepartitionSender` stands for one source partition. It sends packs of events to their keys'
partitions of the repartition topic, and after them its `Watermark`. Each partition's `Merger` holds
events until every sender has either passed their time, or been read to its end `merge_wait` after
they arrived. A merger knows of clocks only through those records, so reading them again gives the
same result.
"""
