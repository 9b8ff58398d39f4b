"""Times, numbers and lines of logs."""

import math
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from shiftwatch_agents.engine.columns.strings import StringColumn
from shiftwatch_agents.engine.columns.times import EARLIEST, LATEST, NO_TIME
from shiftwatch_agents.engine.columns.unpacking import Unpacking
from shiftwatch_agents.engine.columns.written_numbers import NumberStyle, read_written
from shiftwatch_agents.engine.columns.written_times import TimeStyle, read_written_times
from shiftwatch_agents.inputs.unpacking import RAW, Unpacker
from tests.inputs.fuzz.damage import alone, damaged

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S.%f%z", "%Y-%m-%d %H:%M:%S,%f %z", "[%d/%b/%Y:%H:%M:%S.%f %z]",
    "%a, %d %B %Y %I:%M:%S.%f %p %z", "%d.%m.%Y %H:%M:%S.%f %z", "%Y%m%dT%H%M%S.%f%z",
    "%b %d, %Y @ %H:%M:%S.%f %z", "%B %d, %Y, %H:%M:%S.%f (UTC%z)", "%H:%M:%S.%f %z %Y-%m-%d",
]  # fmt: skip
_NUMBERS = [
    "1,234.5 ms",
    "-2.4e3s",
    "1h2m3.5s",
    "PT1M30S",
    "0.001, 0.020",
    "(1 234,5 €)",
    "1:02:03",
    "990 kb/s",
]
_LINES = {
    "access_log": b'::1 - ann [03/Mar/2025:00:16:39 +0000] "GET /a?b=1 HTTP/1.1" 502 0 "-"'
    b' "x \\"y\\" \\xC3\\xA9" 1740960999.123 0.021 0.001, 0.020 id="5"',
    "logfmt": b'status=502 path="/a \\"b\\" \\u00e9" tags=[a b] took=0.001 : 0.020 id= flag',
}
_FIELDS = ["status", "path", "query", "user_agent", "upstream_response_time", "id", "extra1"]


def fuzz(dice):
    return _times(dice) + _numbers(dice) + _lines(dice)


def _times(dice):
    moment = _EPOCH + timedelta(microseconds=dice.randint(-(10**16), 2 * 10**17))
    written = moment.astimezone(timezone(timedelta(minutes=dice.randint(-1439, 1439))))
    sound = [written.strftime(spelling).encode() for spelling in _SPELLINGS]
    texts = [*sound, *(damaged(dice, dice.choice(sound)) for _ in range(12))]
    zone = dice.choice([None, ZoneInfo("Europe/Berlin")])
    style = TimeStyle.of(dice.choice([None, "dmy", "epoch"]), zone)
    times = read_written_times(StringColumn.of(texts), style).tolist()
    assert set(times[: len(sound)]) == {(moment - _EPOCH) // timedelta(microseconds=1)}, sound
    for text, time in list(zip(texts, times, strict=True))[len(sound) :]:
        assert time == NO_TIME or EARLIEST <= time <= LATEST
        assert read_written_times(alone(text), style)[0] == time, text
    return len(texts)


def _numbers(dice):
    texts = [damaged(dice, dice.choice(_NUMBERS).encode()) for _ in range(12)]
    style = NumberStyle(dice.choice([None, ".", ","]), dice.choice([None, "ms", "€", "Mb/s"]))
    for text, number in zip(texts, read_written(StringColumn.of(texts), style), strict=True):
        assert not math.isinf(number) and repr(read_written(alone(text), style)[0]) == repr(number)
    return len(texts)


def _lines(dice):
    name = dice.choice(list(_LINES))
    lines = [damaged(dice, _LINES[name]) for _ in range(8)]
    unpacker = Unpacker(Unpacking(name), dice.sample(_FIELDS, 2))
    together = unpacker.apply({RAW: StringColumn.of(lines)}, len(lines)).columns
    for at, line in enumerate(lines):
        for field, own in unpacker.apply({RAW: alone(line)}, 1).columns.items():
            column = together[field]
            assert (own.types[0], own.item(0)) == (column.types[at], column.item(at)), line
    return len(lines)
