"""Talking to Kafka: connections, requests, record batches and topics; and a local broker."""
