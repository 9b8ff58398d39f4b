"""Receives a broker's answers without copying them.

aiokafka copies each byte of a fetch four times, which costs more than parsing the records. Here the
socket fills one buffer for each answer, and a partition's records are a view of it.
"""

import asyncio
import time
import weakref
from typing import Any

import numpy as np
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.errors import CorrelationIdError

_FETCH = 1
_LONGEST_TEXT = 2**15  # of the protocol's strings; what is longer is records


class _Frame:
    """Stands in for the BytesIO that aiokafka decodes from."""

    def __init__(self, data: memoryview) -> None:
        self._data, self._at = data.toreadonly(), 0

    def read(self, size: int) -> bytes | memoryview:
        part, self._at = self._data[self._at : self._at + size], self._at + size
        return part if size > _LONGEST_TEXT else bytes(part)


class FrameProtocol(asyncio.BufferedProtocol):
    """Takes over the reading of a connection that is logged in, and has no request waiting."""

    def __init__(self, connection: AIOKafkaConnection) -> None:
        self._connection = weakref.ref(connection)  # as in aiokafka, so that a lost one is closed
        self._streams: Any = connection._protocol
        self._length = memoryview(bytearray(4))
        self._buffer, self._filled = self._length, 0
        connection._writer.transport.set_protocol(self)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled < len(self._buffer):
            return
        whole, self._buffer, self._filled = self._buffer, self._length, 0
        if whole is self._length:
            self._buffer = np.empty(max(int.from_bytes(whole, signed=True), 1), np.uint8).data
        elif connection := self._connection():
            _hand_over(connection, whole)

    def eof_received(self) -> Any:
        return self._streams.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._streams.connection_lost(exc)

    def pause_writing(self) -> None:
        self._streams.pause_writing()

    def resume_writing(self) -> None:
        self._streams.resume_writing()


def _hand_over(connection: Any, answer: memoryview) -> None:
    correlation_id, request, future = connection._requests[0]
    if len(answer) <= _LONGEST_TEXT or request.API_KEY != _FETCH or future.done():
        return connection._handle_frame(bytes(answer))
    frame = _Frame(answer)
    if request.parse_response_header(frame).correlation_id != correlation_id:
        future.set_exception(CorrelationIdError(f"no answer to request {correlation_id}"))
        return connection.close(reason=CloseReason.OUT_OF_SYNC)
    future.set_result(request.RESPONSE_TYPE.decode(frame))
    connection._last_action = time.monotonic()
    connection._requests.popleft()
    return None
