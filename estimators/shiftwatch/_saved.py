"""A tracker as bytes.

Format 1, little-endian: "SWTR", the format (1 byte), the length of the header (2 bytes), the
header (JSON: kind, method, options), the store's row, and a CRC-32 of all that came before.

Format 2 adds the number of the method's layout to the header. Layout 1 is still saved as format 1.
A tracker of counts has "counts" after that number.
"""

import json
import struct
import zlib

import numpy as np

from shiftwatch._errors import InvalidInput
from shiftwatch._registry import make_method
from shiftwatch._store import StateStore

FORMAT = 2
_MAGIC = b"SWTR"
_PREFIX = struct.Struct("<4sBH")
_CHECKSUM = struct.Struct("<I")
ONLY_ROW = np.zeros(1, np.int64)


def save(store: StateStore) -> bytes:
    method = store.method
    version, layout = (1, []) if method.layout == 1 else (2, [method.layout])
    options = {name: value for name, value in method.chosen.items() if value is not None}
    fields = [method.kind, method.name, options, *layout, *["counts"] * method.takes_counts]
    header = json.dumps(fields, separators=(",", ":")).encode()
    row = store.save_fixed(ONLY_ROW).tobytes() + store.save_categories(0)
    body = _PREFIX.pack(_MAGIC, version, len(header)) + header + row
    return body + _CHECKSUM.pack(zlib.crc32(body))


def restore(saved: bytes) -> StateStore:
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
    kind, name, options, *more = json.loads(body[_PREFIX.size : header_end])
    layout = more[0] if more else 1
    store = StateStore(make_method(kind, name, options, "counts" in more), rows=1)
    start, end = np.array([[header_end], [len(body)]])
    if store.load(ONLY_ROW, np.frombuffer(body, np.uint8), start, end, layout).any():
        raise InvalidInput("The saved tracker is damaged: its content does not fit its method.")
    return store
