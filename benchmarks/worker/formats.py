"""The same payments of eight fields in each format."""

import json
import random
from collections.abc import Callable
from typing import Any

from benchmarks.worker.load import NAME, STATUS, Shape
from tests.support.payments import compile_proto
from tests.support.registry import SchemaRegistry

_ZSTD = 4
_WORDS = 2000
_TYPES = {
    "id": "string", "merchant": "string", "status": "string", "amount": "double",
    "currency": "string", "country": "string", "method": "string", "created_at": "string",
}  # fmt: skip


def shape_named(name: str, registry: SchemaRegistry) -> Shape:
    """`name` is json, large, pairs, avro or protobuf."""
    if name == "large":
        return Shape(_values(_as_json, 100, padding=830), _ZSTD)
    if name == "pairs":
        return Shape(_values(_as_json, 2))
    return Shape(_values(_as_json if name == "json" else _serialiser(name, registry), 1000))


def _serialiser(name: str, registry: SchemaRegistry) -> Callable[[Any], bytes]:
    if name == "avro":
        fields = [{"name": field, "type": kind} for field, kind in _TYPES.items()]
        return registry.avro({"type": "record", "name": "Order", "fields": fields})
    declared = " ".join(
        f'field {{name: "{field}" number: {number} type: TYPE_{kind.upper()}}}'
        for number, (field, kind) in enumerate(_TYPES.items(), 1)
    )
    head = 'name: "order.proto" package: "bench" syntax: "proto3"'
    order = compile_proto(f'{head} message_type {{name: "Order" {declared}}}')["Order"]
    serialise = registry.protobuf(order)
    return lambda payment: serialise(order(**payment))


def _as_json(payment: Any) -> bytes:
    return json.dumps(payment, separators=(",", ":")).encode()


def _values(serialise: Callable[[Any], bytes], count: int, padding: int = 0) -> list[bytes]:
    dice = random.Random(0)
    words = ["".join(dice.choices("etaoinshrdlu", k=dice.randint(2, 9))) for _ in range(_WORDS)]
    return [
        serialise(
            {
                "id": f"ord-{dice.getrandbits(44)}"
                + " ".join(dice.choices(words, k=200))[:padding],
                "merchant": NAME.decode(),
                "status": STATUS.decode(),
                "amount": round(dice.lognormvariate(3.5, 1.2), 2),
                "currency": dice.choice(["EUR", "USD", "GBP"]),
                "country": dice.choice(["DE", "FR", "US", "GB", "NL"]),
                "method": dice.choice(["card", "wallet", "transfer"]),
                "created_at": f"2025-03-03T00:16:{dice.uniform(10, 59):.3f}Z",
            }
        )
        for _ in range(count)
    ]
