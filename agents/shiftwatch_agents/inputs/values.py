"""How values that JSON lacks are written, the same for Avro and Protobuf."""

import base64
import math
import struct
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

_EPOCH = datetime(1970, 1, 1)
_LONGEST_DECIMAL = 1024
_SINGLE = struct.Struct("f")


def spell(value: object) -> str:
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, Decimal | UUID):
        return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def timestamp(microseconds: int) -> str | None:
    """RFC 3339. Null outside the years 1 to 9999: the largest integer often stands for never."""
    try:
        return f"{(_EPOCH + timedelta(0, 0, microseconds)).isoformat()}Z"
    except OverflowError:
        return None


def day(days: int) -> str | None:
    midnight = timestamp(days * 86_400_000_000)
    return midnight and midnight[:10]


def decimal(unscaled: bytes, scale: int) -> str:
    """Exact, and as text, so that a long id keeps all its digits."""
    if len(unscaled) > _LONGEST_DECIMAL:  # the time to spell one grows with its length squared
        raise ValueError(f"a decimal has more than {_LONGEST_DECIMAL} bytes")
    sign, digits, _ = Decimal(int.from_bytes(unscaled, signed=True)).as_tuple()
    number = Decimal((sign, digits, -scale))
    return f"{number:f}" if abs(scale) <= 100 else str(number)


def single(number: float) -> float:
    """A 32-bit float as its producer wrote it: 0.1, not 0.10000000149."""
    if math.isfinite(number):
        for digits in (6, 7, 8):
            short = float(f"{number:.{digits}g}")
            if _SINGLE.unpack(_SINGLE.pack(short))[0] == number:
                return short
    return number
