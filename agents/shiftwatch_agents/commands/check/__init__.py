"""What each monitor would make of its topic's latest records. Nothing is written to Kafka."""
