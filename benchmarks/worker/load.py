"""Payments as Kafka record batches, made by patching one template, at millions a second."""

import asyncio
import struct
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import numpy as np
from aiokafka import AIOKafkaClient, errors
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

PARTITIONS = 4
_BATCH_RECORDS = 1000
_ROUND = PARTITIONS * _BATCH_RECORDS  # a request holds one batch for each partition

# Names and statuses all have eight letters, so each is written as one number.
_NAME, _STATUS = b"m???????", b"????????"
_VALUE = b'{"merchant":"%s","status":"%s","amount":12.5,"currency":"EUR"}' % (_NAME, _STATUS)
_STATUSES = np.frombuffer(b"approveddeclined", "<u8")
_CRC_AT, _CRC_END, _TIMES_AT = 17, 21, 27

# Each key has an outage, at a time of its own, in one of every so many spells of its events.
_USUAL_RATE, _OUTAGE_RATE, _SPELL_EVENTS, _SPELLS = 0.05, 0.5, 200, 500
_BROKER, _TIMEOUT_MS = 1, 60_000


class Payments:
    def __init__(self, keys: int) -> None:
        self.sent = 0
        self._keys, self._random = keys, np.random.default_rng(0)
        self._names = np.frombuffer(b"".join(b"m%07d" % key for key in range(keys)), "<u8")
        self._phases = self._random.integers(_SPELL_EVENTS * _SPELLS, size=keys)
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
        for offset in range(_BATCH_RECORDS):
            builder.append(offset, 0, _NAME, _VALUE, [])
        self._batch = bytearray(builder.build())
        self._words = np.ndarray(len(self._batch) - 7, "<u8", self._batch, strides=(1,))
        self._names_at = np.flatnonzero(self._words == np.frombuffer(_NAME, "<u8")).reshape(-1, 2)
        self._statuses_at = np.flatnonzero(self._words == np.frombuffer(_STATUS, "<u8"))

    def next_round(self, moment: float) -> list[tuple[int, bytes]]:
        """A batch for each partition, with `moment` as its records' timestamp."""
        keys = self._random.integers(self._keys // PARTITIONS, size=(PARTITIONS, _BATCH_RECORDS))
        keys = keys * PARTITIONS + np.arange(PARTITIONS)[:, None]
        spells = (self._phases[keys] + self.sent // self._keys) // _SPELL_EVENTS
        rates = np.where(spells % _SPELLS, _USUAL_RATE, _OUTAGE_RATE)
        statuses = _STATUSES[(self._random.random(keys.shape) < rates).astype(np.intp)]
        struct.pack_into(">qq", self._batch, _TIMES_AT, *[int(moment * 1000)] * 2)
        self.sent += _ROUND
        return [(n, self._filled(self._names[keys[n]], statuses[n])) for n in range(PARTITIONS)]

    def _filled(self, names: np.ndarray, statuses: np.ndarray) -> bytes:
        self._words[self._names_at] = names[:, None]
        self._words[self._statuses_at] = statuses
        checksum = calc_crc32c(memoryview(self._batch)[_CRC_END:])
        struct.pack_into(">I", self._batch, _CRC_AT, checksum)
        return bytes(self._batch)


async def fill(brokers: str, topic: str, keys: int, events: int) -> int:
    """Returns how many events it sent, which is `events` rounded up to whole batches."""
    payments = Payments(keys)
    async with _connected(brokers, topic) as client:
        while payments.sent < events:
            await _send(client, topic, payments.next_round(time.time()))
    return payments.sent


async def pace(brokers: str, topic: str, keys: int, rate: float, seconds: float) -> None:
    """Events are stamped with the time they are due, so a late send counts as latency."""
    payments = Payments(keys)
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
