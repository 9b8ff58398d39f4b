"""The worker: the engine between Kafka's topics, with each change published exactly once.

A `Shard` owns one partition and its changelog. It fences the former owner, restores the state,
and commits two cursors: `emitted` with its outputs, `saved` with its state. After a crash it reads
again from `saved`, and stays quiet up to `emitted`.
"""
