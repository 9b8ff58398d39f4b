import asyncio
import threading
from types import SimpleNamespace

import pytest

from shiftwatch_agents.kafka import frames

LARGE = bytes(range(256)) * 12_000


class Connection:
    def __init__(self, writer):
        self.lost = asyncio.Event()
        self._writer = writer
        self._protocol = SimpleNamespace(
            eof_received=lambda: False, connection_lost=lambda _: self.lost.set()
        )


def framed(answer):
    return len(answer).to_bytes(4) + answer


def received(monkeypatch, sent, hangs=False):
    """The answers that come through, once the connection and its threads have ended."""
    answers = []
    monkeypatch.setattr(frames, "_hand_over", lambda _, answer: answers.append(bytes(answer)))

    async def run():
        is_read = asyncio.Event()

        async def serve(_, writer):
            await is_read.wait()
            writer.write(sent)
            await writer.drain()
            if hangs:
                connection._writer.close()
                await connection.lost.wait()
                await asyncio.to_thread(join_readers)
            writer.close()
            is_served.set()

        is_served = asyncio.Event()
        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            _, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
            connection = Connection(writer)
            frames.FrameProtocol(connection)
            is_read.set()
            await asyncio.wait_for(asyncio.gather(connection.lost.wait(), is_served.wait()), 30)

    asyncio.run(run())
    join_readers()
    return answers


def join_readers():
    for thread in threading.enumerate():
        if "_fill" in thread.name:
            thread.join(10)
            assert not thread.is_alive()


def test_large_and_small_answers_come_whole_and_in_order(monkeypatch):
    answers = [b"a", LARGE, LARGE[1:], b"bc"]
    assert received(monkeypatch, b"".join(map(framed, answers))) == answers


@pytest.mark.parametrize("hangs", [False, True], ids=["closed", "given up"])
def test_an_answer_that_breaks_off_is_not_handed_over(monkeypatch, hangs):
    assert received(monkeypatch, framed(b"a") + framed(LARGE * 4)[:-9], hangs) == [b"a"]
