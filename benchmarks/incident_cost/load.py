"""Payments with four fields of ten values each, as record batches with a pace of their own."""

import struct

import numpy as np
from aiokafka import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from benchmarks.worker.load import PARTITIONS
from benchmarks.worker.running import Failed

BY = ["processor", "country", "version", "method"]
_RECORDS = 1000  # of a batch
_VALUE = (
    b'{"status":"????????","processor":"p?","country":"c?","version":"v?","method":"m?",'
    b'"amount":12.5,"currency":"EUR"}'
)
_STATUSES = np.frombuffer(b"approveddeclined", np.uint8).reshape(2, -1)
_KEY_DIGITS = 10 ** np.arange(7)[::-1]
_CRC_AT, _TIMES_AT = 17, 27


def _template(blank: bytes) -> bytearray:
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
    for offset in range(_RECORDS):
        builder.append(offset, 0, b"m" + blank * 7, _VALUE.replace(b"?", blank), [])
    return bytearray(builder.build())


class Fleet:
    """Five in a hundred fail. During an outage, half of those of one processor do."""

    def __init__(self, keys: int) -> None:
        self.sent, self._keys, self._random = 0, keys, np.random.default_rng(0)
        self._batch = _template(b"0")
        self._bytes = np.frombuffer(self._batch, np.uint8)
        differing = np.flatnonzero(self._bytes != np.frombuffer(_template(b"1"), np.uint8))
        self._blanks = differing[differing > _TIMES_AT].reshape(_RECORDS, -1)

    async def send(self, client: AIOKafkaClient, topic: str, at: float, outage: int = -1) -> None:
        """A batch to each partition, dated `at`. `outage` is the processor that has one."""
        batches = [(number, self._next(number, at, outage)) for number in range(PARTITIONS)]
        answer = await client.send(1, ProduceRequest(None, 1, 60_000, [(topic, batches)]))
        if codes := [code for _, code, *_ in answer.topics[0][1] if code]:
            raise Failed(f"Kafka refuses the load, with error {codes[0]}.")
        self.sent += PARTITIONS * _RECORDS

    def _next(self, partition: int, at: float, outage: int) -> bytes:
        keys = self._random.integers(self._keys // PARTITIONS, size=_RECORDS)
        digits = (keys[:, None] * PARTITIONS + partition) // _KEY_DIGITS % 10
        leaves = self._random.integers(10, size=(_RECORDS, len(BY)))
        fails = self._random.random(_RECORDS) < np.where(leaves[:, 0] == outage, 0.5, 0.05)
        filled = [digits + ord("0"), _STATUSES[fails.astype(np.intp)], leaves + ord("0")]
        self._bytes[self._blanks] = np.hstack(filled)
        struct.pack_into(">qq", self._batch, _TIMES_AT, *[int(at * 1000)] * 2)
        struct.pack_into(">I", self._batch, _CRC_AT, calc_crc32c(bytes(self._batch[_CRC_AT + 4 :])))
        return bytes(self._batch)
