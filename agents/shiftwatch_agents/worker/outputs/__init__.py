"""The records that a task publishes."""
