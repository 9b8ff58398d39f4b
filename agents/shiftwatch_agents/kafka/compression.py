"""Inflates a batch's records into a buffer, and never past its end."""

import struct
from typing import Any

import cramjam

_STREAMS = {1: cramjam.gzip, 3: cramjam.lz4, 4: cramjam.zstd}
_SNAPPY = 2
_XERIAL, _XERIAL_SIZE = b"\x82SNAPPY\0", 16  # Java's framing: blocks, each after its length


class DoesNotFit(Exception):
    """The buffer is too small, or the bytes are damaged. The libraries do not say which."""


def inflate(codec: int, payload: Any, out: Any) -> int:
    """Both are arrays of bytes. Returns how many bytes it wrote."""
    try:
        if not codec:
            out[: len(payload)] = payload
            return len(payload)
        if codec != _SNAPPY:
            return int(_STREAMS[codec].decompress_into(payload, out))
        if payload[: len(_XERIAL)].tobytes() != _XERIAL:
            return int(cramjam.snappy.decompress_raw_into(payload, out))
        at, put = _XERIAL_SIZE, 0
        while at < len(payload):
            (size,) = struct.unpack_from(">I", payload, at)
            block, at = payload[at + 4 : at + 4 + size], at + 4 + size
            put += cramjam.snappy.decompress_raw_into(block, out[put:])
        return put
    except (cramjam.DecompressionError, struct.error, KeyError, ValueError, OSError) as error:
        raise DoesNotFit(str(error)) from None
