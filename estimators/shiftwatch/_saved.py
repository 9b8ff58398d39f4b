"""A tracker as bytes.

Format 1, little-endian: "SWTR", the format (1 byte), the length of the header (2 bytes), the
header (JSON: kind, method, options), the bank's row, and a CRC-32 of all that came before.
"""

import json
import struct
import zlib

import numpy as np

from shiftwatch._bank import Bank
from shiftwatch._errors import InvalidInput
from shiftwatch._registry import make_method

FORMAT = 1
_MAGIC = b"SWTR"
_PREFIX = struct.Struct("<4sBH")
_CHECKSUM = struct.Struct("<I")
ONLY_ROW = np.zeros(1, np.int64)


def save(bank: Bank) -> bytes:
    method = bank.method
    header = json.dumps([method.kind, method.name, method.chosen], separators=(",", ":")).encode()
    row = bank.save_fixed(ONLY_ROW).tobytes() + bank.save_categories(0)
    body = _PREFIX.pack(_MAGIC, FORMAT, len(header)) + header + row
    return body + _CHECKSUM.pack(zlib.crc32(body))


def restore(saved: bytes) -> Bank:
    if not isinstance(saved, bytes | bytearray | memoryview) or saved[:4] != _MAGIC:
        raise InvalidInput("This is not a saved tracker. Pass what Tracker.to_bytes() returned.")
    body, checksum = bytes(saved[: -_CHECKSUM.size]), saved[-_CHECKSUM.size :]
    if len(body) > len(_MAGIC) and body[len(_MAGIC)] > FORMAT:
        raise InvalidInput(
            f"The saved tracker has format {body[len(_MAGIC)]}, but this version reads formats"
            f" up to {FORMAT}. Upgrade Shiftwatch."
        )
    if len(body) < _PREFIX.size or checksum != _CHECKSUM.pack(zlib.crc32(body)):
        raise InvalidInput("The saved tracker is damaged or cut short: its checksum is wrong.")
    header_end = _PREFIX.size + _PREFIX.unpack_from(body)[2]
    bank = Bank(make_method(*json.loads(body[_PREFIX.size : header_end])), rows=1)
    fixed, categories = body[header_end:][: bank.fixed_size], body[header_end + bank.fixed_size :]
    if len(fixed) != bank.fixed_size or bool(categories) != bank.is_mix:
        raise InvalidInput("The saved tracker is damaged: its size does not fit its method.")
    bank.load_fixed(ONLY_ROW, np.frombuffer(fixed, np.uint8)[np.newaxis])
    if bank.is_mix:
        bank.load_categories(0, categories)
    return bank
