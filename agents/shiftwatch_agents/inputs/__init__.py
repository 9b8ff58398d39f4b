"""Files and Kafka records, read into the engine's columns."""
