"""Other work waits for a commit of live outputs, but never for long."""

import asyncio
from types import SimpleNamespace

import pytest

from shiftwatch_agents.worker import right_of_way


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0)
    monkeypatch.setattr(right_of_way, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


async def passes(way):
    """Whether a piece of work goes on in the turn of the loop in which it asks."""
    asking = asyncio.create_task(way.give())
    await asyncio.sleep(0)
    is_done = asking.done()
    await asking
    return is_done


def test_work_waits_until_the_last_commit_has_ended(clock, monkeypatch):
    monkeypatch.setattr(right_of_way, "_LONGEST", 20)

    async def run():
        way = right_of_way.RightOfWay()
        assert await passes(way)
        with way.taken():
            with way.taken():
                work = asyncio.create_task(way.give())
                await asyncio.sleep(0.01)
            await asyncio.sleep(0.01)
            assert not work.done()
        await asyncio.sleep(0.01)
        assert work.done()

    asyncio.run(run())


def test_a_commit_that_hangs_holds_up_work_for_only_a_share_of_the_time(clock):
    async def run():
        way = right_of_way.RightOfWay()
        with way.taken():
            work = asyncio.create_task(way.give())
            await asyncio.sleep(0)
            clock.now += 0.14
            await work
            assert await passes(way)
            clock.now += 1
            assert not await passes(way)

    asyncio.run(run())
