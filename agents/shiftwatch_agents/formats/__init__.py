"""Avro, JSON Schema and Protobuf records in the Confluent wire format, turned into JSON."""

from shiftwatch_agents.formats.config import RegistryConfig
from shiftwatch_agents.formats.decoder import Decoder, Undecodable
from shiftwatch_agents.formats.registry import RegistryUnavailable

__all__ = ["Decoder", "RegistryConfig", "RegistryUnavailable", "Undecodable"]
