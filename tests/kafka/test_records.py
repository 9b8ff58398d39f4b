"""The batch reader, on batches from aiokafka's builder."""

import struct

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from shiftwatch_agents.kafka import records
from shiftwatch_agents.kafka.records import UnreadableBatch, read_records

RECORDS = [(b"k", b"v" * 300, [("h", b"1"), ("none", None)]), (None, b"", []), (b"", None, [])]


def batch(base, codec=0):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**20)
    for number, (key, value, headers) in enumerate(RECORDS):
        builder.append(2 * number, 5000 - number, key, value, headers)  # with holes
    return struct.pack(">q", base) + bytes(builder.build())[8:]


@pytest.mark.parametrize("codec", range(5))
def test_records_come_back_as_they_were(codec):
    records = read_records(batch(10, codec), 10)
    found = [(records.keys.item(n), records.values.item(n), records.headers(n)) for n in range(3)]
    assert found == RECORDS
    assert (records.offsets.tolist(), records.stop) == ([10, 12, 14], 15)
    assert records.timestamps.tolist() == [5000, 4999, 4998]


def test_a_fetch_may_start_and_end_inside_a_batch():
    records = read_records(batch(0) + batch(5) + batch(10)[:-1], 3)
    assert (records.offsets.tolist(), records.stop) == ([4, 5, 7, 9], 10)


def test_a_damaged_batch_is_refused():
    with pytest.raises(UnreadableBatch, match="checksum"):
        read_records(batch(0).replace(b"vvv", b"vwv", 1), 0)


def large(base, codec, size):
    builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**30)
    builder.append(0, 0, None, bytes(size), [])
    return struct.pack(">q", base) + bytes(builder.build())[8:]


@pytest.mark.parametrize("codec", range(1, 5))
def test_a_batch_may_inflate_only_so_far(codec, monkeypatch):
    monkeypatch.setattr(records, "_USUAL_ROOM", 1000)
    monkeypatch.setattr(records, "MOST_INFLATED", 2**20)
    fetched = [batch(0), large(5, codec, 2**19), large(6, codec, 2**20)]
    assert read_records(b"".join(fetched), 0).stop == 5
    second = read_records(b"".join(fetched[1:]), 5)
    assert (second.values.lengths.tolist(), second.stop) == ([2**19], 6)
    with pytest.raises(UnreadableBatch, match=r"offset 6 .* inflates to over 1 MiB"):
        read_records(fetched[2], 6)


def test_what_inflates_far_is_fetched_in_smaller_parts():
    assert [read_records(large(0, codec, 9999), 0).fetch_size >> 20 for codec in (0, 4)] == [4, 1]
