"""Avro, JSON Schema and Protobuf records in the Confluent wire format, turned into JSON."""

from shiftwatch_agents.inputs.formats.config import RegistryConfig
from shiftwatch_agents.inputs.formats.decoder import Decoder
from shiftwatch_agents.inputs.formats.registry import RegistryUnavailable

__all__ = ["Decoder", "RegistryConfig", "RegistryUnavailable"]
