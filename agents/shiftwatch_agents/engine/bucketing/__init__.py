"""Brings a monitor's sums together from all partitions, and decides when a bucket closes. No I/O.

A `SumsSender` stands for one source partition. It sends sums, and after them its `Progress`. A
monitor's one `SumsReceiver` closes a bucket when no sender can be expected to add to it. It knows
of clocks only through those records, so reading them again gives the same incidents. A file needs
no such care, and goes through `IncidentReplay`.
"""
