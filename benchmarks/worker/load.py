"""Payments as Kafka record batches, made by patching one template, at millions a second."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import NamedTuple, Protocol

import numpy as np
from aiokafka import AIOKafkaClient, errors
from aiokafka.codec import zstd_encode
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

PARTITIONS = 4

# Names and statuses all have eight letters, so each is written as one number.
NAME, STATUS = b"m???????", b"????????"
_VALUE = b'{"merchant":"%s","status":"%s","amount":12.5,"currency":"EUR"}' % (NAME, STATUS)
_STATUSES = np.frombuffer(b"approveddeclined", "<u8")
_LENGTH_AT, _CRC_AT, _CRC_END, _CODEC_AT, _TIMES_AT, _HEADER_SIZE = 8, 17, 21, 22, 27, 61

# Each key has an outage, at a time of its own, in one of every so many spells of its events.
_USUAL_RATE, _OUTAGE_RATE, _SPELL_EVENTS, _SPELLS = 0.05, 0.5, 200, 500
_BROKER, _TIMEOUT_MS, _EVENTS_IN_FLIGHT = 1, 60_000, 1000


class Shape(NamedTuple):
    """The values of one batch, each with NAME and STATUS in it; and zstd's code, or 0."""

    values: Sequence[bytes]
    codec: int = 0


SMALL = Shape([_VALUE] * 1000)


class Source(Protocol):
    sent: int

    def next_round(self, moment: float) -> list[tuple[int, bytes]]: ...


class Payments:
    def __init__(self, keys: int, shape: Shape = SMALL) -> None:
        self.sent, self._shape = 0, shape
        self._keys, self._random = keys, np.random.default_rng(0)
        self._names = np.frombuffer(b"".join(b"m%07d" % key for key in range(keys)), "<u8")
        self._phases = self._random.integers(_SPELL_EVENTS * _SPELLS, size=keys)
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
        for offset, value in enumerate(shape.values):
            builder.append(offset, 0, NAME, value, [])
        self._batch = bytearray(builder.build())
        self._words = np.ndarray(len(self._batch) - 7, "<u8", self._batch, strides=(1,))
        self._names_at = np.flatnonzero(self._words == np.frombuffer(NAME, "<u8")).reshape(-1, 2)
        self._statuses_at = np.flatnonzero(self._words == np.frombuffer(STATUS, "<u8"))

    def next_round(self, moment: float) -> list[tuple[int, bytes]]:
        """A batch for each partition, with `moment` as its records' timestamp."""
        size = PARTITIONS, len(self._shape.values)
        keys = self._random.integers(self._keys // PARTITIONS, size=size)
        keys = keys * PARTITIONS + np.arange(PARTITIONS)[:, None]
        spells = (self._phases[keys] + self.sent // self._keys) // _SPELL_EVENTS
        rates = np.where(spells % _SPELLS, _USUAL_RATE, _OUTAGE_RATE)
        statuses = _STATUSES[(self._random.random(keys.shape) < rates).astype(np.intp)]
        struct.pack_into(">qq", self._batch, _TIMES_AT, *[int(moment * 1000)] * 2)
        self.sent += keys.size
        return [(n, self._filled(self._names[keys[n]], statuses[n])) for n in range(PARTITIONS)]

    def _filled(self, names: np.ndarray, statuses: np.ndarray) -> bytes:
        self._words[self._names_at] = names[:, None]
        self._words[self._statuses_at] = statuses
        batch = self._batch
        if self._shape.codec:
            batch = batch[:_HEADER_SIZE] + zstd_encode(memoryview(batch)[_HEADER_SIZE:])
            batch[_CODEC_AT] = self._shape.codec
            struct.pack_into(">i", batch, _LENGTH_AT, len(batch) - _LENGTH_AT - 4)
        struct.pack_into(">I", batch, _CRC_AT, calc_crc32c(memoryview(batch)[_CRC_END:]))
        return bytes(batch)


async def fill(brokers: str, topic: str, keys: int | Source, events: int) -> int:
    """Returns how many events it sent, which is `events` rounded up to whole batches."""
    payments = Payments(keys) if isinstance(keys, int) else keys
    async with _connected(brokers, topic) as client:
        await _send(client, topic, payments.next_round(time.time()))
        # A request holds one batch for each partition, so small ones must not wait for each other.
        together = max(1, _EVENTS_IN_FLIGHT // payments.sent)
        while payments.sent < events:
            rounds = (payments.next_round(time.time()) for _ in range(together))
            await asyncio.gather(*(_send(client, topic, batches) for batches in rounds))
    return payments.sent


async def pace(brokers: str, topic: str, keys: int | Source, rate: float, seconds: float) -> None:
    """Events are stamped with the time they are due, so a late send counts as latency."""
    payments = Payments(keys) if isinstance(keys, int) else keys
    async with _connected(brokers, topic) as client:
        start = time.time()
        while (due := start + payments.sent / rate) < start + seconds:
            batches = payments.next_round(due)
            await asyncio.sleep(due - time.time())
            await _send(client, topic, batches)


@asynccontextmanager
async def _connected(brokers: str, topic: str) -> AsyncIterator[AIOKafkaClient]:
    client = AIOKafkaClient(bootstrap_servers=brokers)
    try:
        await client.bootstrap()
        await client.add_topic(topic)
        yield client
    finally:
        await client.close()


async def _send(client: AIOKafkaClient, topic: str, batches: list[tuple[int, bytes]]) -> None:
    while batches:
        request = ProduceRequest(None, 1, _TIMEOUT_MS, [(topic, batches)])
        ((_, answers),) = (await client.send(_BROKER, request)).topics
        refused = {partition: errors.for_code(code) for partition, code, *_ in answers if code}
        for error in refused.values():
            if not error.retriable:
                raise error(topic)
            await asyncio.sleep(0.05)  # a new partition has no leader for a moment
        batches = [batch for batch in batches if batch[0] in refused]
