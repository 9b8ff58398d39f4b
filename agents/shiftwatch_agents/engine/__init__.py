"""Records to columns, columns to trackers, trackers to changes and estimates.

The engine does no I/O and reads no clock, and no result depends on where a batch ends. That is
what lets a worker read events again after a crash, and what makes replay agree with a worker.
"""
