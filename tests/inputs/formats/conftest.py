import json

import pytest

from shiftwatch_agents.engine.columns.operations import cut
from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.inputs.formats import RegistryConfig
from shiftwatch_agents.inputs.formats.decoder import FRAME_SIZE
from shiftwatch_agents.inputs.formats.plans import ALL
from tests.support.registry import SchemaRegistry, WholeDecoder


@pytest.fixture
def registry():
    with SchemaRegistry() as running:
        yield running


@pytest.fixture
def decode(registry):
    """From a record's bytes to its value, or to an Undecodable. Plan and library must agree."""
    decoder = WholeDecoder(RegistryConfig(registry.url))

    def decode_one(payload):
        (result,) = decoder.to_json([payload])
        planned, faults = decoder.decode(*cut(StringColumn.of([payload]), FRAME_SIZE), ALL, "")
        assert bool(faults) != isinstance(result, bytes)
        assert faults or json.loads(planned.item(0)) == json.loads(result)
        return result if faults else json.loads(result)

    return decode_one
