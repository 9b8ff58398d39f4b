"""Real Apache Kafka on loopback, for people and tests that have neither Java nor Docker."""

from shiftwatch_agents.kafka.local.broker import LocalKafka
from shiftwatch_agents.kafka.local.ports import free_port

__all__ = ["LocalKafka", "free_port"]
