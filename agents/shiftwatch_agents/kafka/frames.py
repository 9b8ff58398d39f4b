"""Receives a broker's answers without copying them.

aiokafka copies each byte of a fetch four times, which costs more than parsing the records. Here the
socket fills one buffer for each answer, and a partition's records are a view of it. A large one is
filled by a thread, so that the event loop can track the last one meanwhile.
"""

import asyncio
import os
import socket
import struct
import threading
import time
import weakref
from contextlib import suppress
from typing import Any

import numpy as np
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.errors import CorrelationIdError

from shiftwatch_agents.kafka.protocol import FETCH

WORTH_A_THREAD = 2**20  # bytes of an answer
_LONGEST_TEXT = 2**15  # of the protocol's strings; what is longer is records
_LOOK_TIME = struct.pack("ll", 1, 0)  # a second, after which it looks if the connection is open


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
        self._transport: Any = connection._writer.transport
        self._transport.set_protocol(self)
        # TLS and Windows' loop keep bytes of their own, so nobody else may read their sockets.
        self._may_lend = self._transport.get_extra_info("sslcontext") is None and os.name == "posix"

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer[self._filled :]

    def buffer_updated(self, nbytes: int) -> None:
        self._filled += nbytes
        if self._filled < len(self._buffer):
            return
        whole, self._buffer, self._filled = self._buffer, self._length, 0
        if whole is self._length:
            self._buffer = np.empty(max(int.from_bytes(whole, signed=True), 1), np.uint8).data
            if self._may_lend and len(self._buffer) >= WORTH_A_THREAD:
                self._transport.pause_reading()
                lent = self._transport.get_extra_info("socket").dup()
                given = lent, self._buffer, asyncio.get_running_loop()
                threading.Thread(target=self._fill, args=given, daemon=True).start()
        elif connection := self._connection():
            _hand_over(connection, whole)

    def _fill(self, lent: socket.socket, rest: memoryview, loop: asyncio.AbstractEventLoop) -> None:
        size = len(rest)
        with lent, suppress(OSError):
            # One blocking call, since each return to Python must wait for the interpreter's lock.
            lent.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, _LOOK_TIME)
            lent.setblocking(True)
            try:
                while len(rest) and not self._transport.is_closing():
                    with suppress(BlockingIOError):
                        if not (count := lent.recv_into(rest, 0, socket.MSG_WAITALL)):
                            break
                        rest = rest[count:]
            finally:
                lent.setblocking(False)
        with suppress(RuntimeError):  # the loop has ended
            loop.call_soon_threadsafe(self._take_back, size - len(rest))

    def _take_back(self, filled: int) -> None:
        """If the thread stopped short, the loop's next read finds the connection's end."""
        if not self._transport.is_closing():
            self._transport.resume_reading()
            try:
                self.buffer_updated(filled)
            except Exception:
                self._transport.abort()  # as the loop does when its own call fails
                raise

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
    if len(answer) <= _LONGEST_TEXT or request.API_KEY != FETCH or future.done():
        return connection._handle_frame(bytes(answer))
    frame = _Frame(answer)
    if request.parse_response_header(frame).correlation_id != correlation_id:
        future.set_exception(CorrelationIdError(f"no answer to request {correlation_id}"))
        return connection.close(reason=CloseReason.OUT_OF_SYNC)
    future.set_result(request.RESPONSE_TYPE.decode(frame))
    connection._last_action = time.monotonic()
    connection._requests.popleft()
    return None
