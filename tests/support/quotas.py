"""Sets a quota on a real broker, which neither Python client has a call for."""

import asyncio
import struct

from aiokafka.protocol import types
from aiokafka.protocol.api import Request, RequestStruct, Response

from shiftwatch_agents.kafka.connection import KafkaConfig
from shiftwatch_agents.kafka.topics import open_topics

_TEXT = types.String("utf-8")
_ENTITY = "entity", types.Array(("type", _TEXT), ("name", _TEXT))


class _Altered(Response):
    API_KEY, API_VERSION = 49, 0
    SCHEMA = types.Schema(
        ("throttle_time_ms", types.Int32),
        ("entries", types.Array(("code", types.Int16), ("message", _TEXT), _ENTITY)),
    )


class _AlterQuotas0(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 49, 0, _Altered
    _CHANGES = types.Array(("key", _TEXT), ("value", types.Int64), ("remove", types.Boolean))
    SCHEMA = types.Schema(
        ("entries", types.Array(_ENTITY, ("changes", _CHANGES))), ("validate_only", types.Boolean)
    )


class _AlterQuotas(Request[_AlterQuotas0]):
    API_KEY = 49

    def __init__(self, entries):
        self._entries = entries

    def build(self, request_struct_class):
        return request_struct_class(self._entries, False)


def limit_writes(brokers, client_id, bytes_a_second):
    (as_double,) = struct.unpack("q", struct.pack("d", bytes_a_second))
    entry = [("client-id", client_id)], [("producer_byte_rate", as_double, False)]

    async def alter():
        async with open_topics(KafkaConfig(brokers)) as topics:
            return await topics.client.ask_any(_AlterQuotas([entry]))

    [(code, message, _)] = asyncio.run(alter()).entries
    assert not code, message
