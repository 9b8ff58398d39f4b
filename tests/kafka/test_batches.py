"""The batches that a worker writes, read back by aiokafka."""

import random

import pytest
from aiokafka.record.default_records import DefaultRecordBatch

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.kafka.batches import BATCH_BYTES, ColumnBatcher, batches_of

SIZES = [0, 1, 63, 64, 8191, 8192, 500_000, 500_000, 1_100_000, *[10] * 200]
RECORDS = [(b"k%d" % n, random.Random(n).randbytes(size)) for n, size in enumerate(SIZES)]
RECORDS += [(b"", None)]


def read_back(batches):
    for batch in batches:
        parsed = DefaultRecordBatch(batch.signed(7, 3, 11))
        assert parsed.validate_crc() and parsed.is_transactional and parsed.producer_id == 7
        records = list(parsed)
        assert [record.offset for record in records] == list(range(batch.size))
        assert batch.size == 1 or len(batch.payload) < 1.01 * BATCH_BYTES
        yield from ((record.key, record.value) for record in records)


@pytest.mark.parametrize("compression", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_columns_and_single_records_come_back_as_they_were(compression):
    batcher, batches = ColumnBatcher(compression), []
    for part in (RECORDS[:7], RECORDS[7:]):
        batches += batcher.add(*(StringColumn.of(column) for column in zip(*part, strict=True)))
    assert list(read_back(batches + batcher.finish())) == RECORDS
    singly = batches_of([(*record, ()) for record in RECORDS], compression)
    assert list(read_back(singly)) == RECORDS
