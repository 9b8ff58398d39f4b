"""Record batches from aiokafka's builder. Damage gets a right checksum, so that it is parsed."""

import struct

from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.util import calc_crc32c

from shiftwatch_agents.kafka.headers import header_column
from shiftwatch_agents.kafka.records import UnreadableBatch, read_records
from tests.inputs.fuzz.damage import damaged


def fuzz(dice):
    def some_bytes():
        return dice.choice([None, dice.randbytes(dice.choice([0, 3, 70])), b"a" * 200])

    given = [
        (some_bytes(), some_bytes(), [(dice.choice("hé"), some_bytes()) for _ in range(count)])
        for count in dice.choices(range(3), k=dice.randint(1, 6))
    ]
    builder = DefaultRecordBatchBuilder(2, dice.choice([0, 0, 0, 1, 2, 3, 4]), 0, -1, -1, -1, 2**20)
    for offset, record in enumerate(given):
        builder.append(offset, 5000 + offset, *record)
    sound = bytes(builder.build())
    assert _read(sound) == given
    for _ in range(30):
        raw = damaged(dice, sound)
        if len(raw) > 21 and dice.random() < 0.9:
            head = struct.pack(">i4xbI", len(raw) - 12, 2, calc_crc32c(raw[21:]))
            raw = raw[:8] + head + raw[21:]
        try:
            _read(raw)
        except UnreadableBatch:
            continue
    return 31


def _read(raw):
    records = read_records(raw, 0)
    found = [
        (records.keys.item(at), records.values.item(at), records.headers(at))
        for at in range(len(records))
    ]
    column = header_column(records.raw_headers, "h")
    assert [column.item(at) for at in range(len(found))] == [dict(h).get("h") for *_, h in found]
    return found
