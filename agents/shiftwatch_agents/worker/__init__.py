"""The worker: the engine between Kafka's topics, with each change published exactly once.

A `Task` owns one partition and its changelog, and runs a `Stage` on its records. It fences the
former owner, restores the state, and commits two offsets: the output offset with its outputs, and
the checkpoint offset with its state. After a crash it reads again from the checkpoint offset, and
publishes nothing up to the output offset.
"""
