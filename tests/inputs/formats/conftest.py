import json

import pytest

from shiftwatch_agents.inputs.formats import Decoder, RegistryConfig
from tests.support.registry import SchemaRegistry


@pytest.fixture
def registry():
    with SchemaRegistry() as running:
        yield running


@pytest.fixture
def decode(registry):
    """From a record's bytes to its value, or to an Undecodable."""
    decoder = Decoder(RegistryConfig(registry.url))

    def decode_one(payload):
        (result,) = decoder.to_json([payload])
        return json.loads(result) if isinstance(result, bytes) else result

    return decode_one
