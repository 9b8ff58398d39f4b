"""Random values, and ways to spoil their bytes."""

import math
import struct

from shiftwatch_agents.engine.columns.strings import StringColumn

_TELLING = [
    b"\0", b"\1", b"\x7f", b"\x80", b"\xff", b"\xff" * 9 + b"\1", b"\xfe" + b"\xff" * 8 + b"\1",
    b"\xff\xff\xff\xff\x0f", *(bytes([byte]) for byte in b'{}[]",:\\-.e= '),
]  # fmt: skip


def damaged(dice, sound):
    raw = bytearray(sound)
    for _ in range(dice.choice([1, 1, 1, 2, 5])):
        at, size = dice.randint(0, len(raw)), dice.choice([0, 1, 1, 1, 4, len(raw)])
        start = dice.randint(0, len(raw))
        raw[at : at + size] = dice.choice(
            [
                b"",
                dice.randbytes(1),
                dice.choice(_TELLING),
                raw[start : start + dice.randint(1, 20)],
            ]
        )
    return bytes(raw)


def alone(raw):
    """In an array of its own, so that a read past the record is a read past the array."""
    return StringColumn.of([raw])


def text(dice):
    letters = dice.choice(["ab", "abc xyz-0123456789", 'a"\\\n\0é東😀\x7f', '{}[]":,1'])
    return "".join(dice.choices(letters, k=dice.choice([0, 1, 2, 7, 15, 16, 17, 40])))


def whole(dice, bits, signed=True):
    size = dice.getrandbits(dice.choice([1, 7, 14, bits // 2, bits - signed]))
    size = dice.choice([size] * 9 + [2 ** (bits - signed) - 1])
    return ~size if signed and dice.random() < 0.3 else size


def real(dice, single=False):
    number = dice.choice(
        [
            round(dice.uniform(-1000, 1000), dice.randint(0, 4)),
            dice.random() * 10 ** dice.randint(-12, 17),
            float(f"{dice.randint(1, 99)}e{dice.randint(-20, 20)}"),
            2.0 ** dice.randint(-60, 60),
            dice.choice([0.0, -0.0, 0.0, 0.1, 1e-4, math.inf, math.nan, 5e-324]),
        ]
    )
    return struct.unpack("f", struct.pack("f", number))[0] if single else number
