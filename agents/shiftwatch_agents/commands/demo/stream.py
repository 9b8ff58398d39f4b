"""Sends the year a month at a time, and hands on the changes as the worker finds them."""

import asyncio
from collections.abc import Callable

import msgspec

from shiftwatch_agents.commands.demo.flights import Flight
from shiftwatch_agents.commands.demo.story import BY_AIRPORT
from shiftwatch_agents.commands.demo.worker import DemoWorker
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.inputs.files.produce import Chunk, produce
from shiftwatch_agents.notify.reader import open_reader

OnMonth = Callable[[int, list[ChangeRecord]], None]


def send(worker: DemoWorker, flights: list[Flight]) -> None:
    keys = [flight.origin.encode() for flight in flights]
    values = [msgspec.json.encode(flight) for flight in flights]
    produce(worker.config.kafka, worker.config.monitors[0].config.topic, [Chunk(keys, values)])


async def stream(
    worker: DemoWorker, months: list[list[Flight]], on_month: OnMonth
) -> list[ChangeRecord]:
    """Returns all changes. `on_month` gets a month's number of flights and its airports' changes.

    Each month waits for the last, so that the airports, on their separate partitions, are told
    of in the order of the calendar.
    """
    changes: list[ChangeRecord] = []
    sent = told = 0
    await asyncio.to_thread(send, worker, months[0])  # which creates the topic
    worker.start()
    await worker.tracked({BY_AIRPORT: 1})
    async with open_reader(worker.config) as reader:
        await reader.rewind(None)

        async def settled(events: dict[str, int]) -> list[ChangeRecord]:
            count = await worker.tracked(events)
            while len(found := [each for each in changes if each.monitor in events]) < count:
                worker.require_running()
                changes.extend(await reader.read(0.1))
            return found

        for month in months:
            if sent:
                await asyncio.to_thread(send, worker, month)
            sent += len(month)
            found = await settled({BY_AIRPORT: sent})
            on_month(len(month), found[told:])
            told = len(found)
        flown = sum(not flight.cancelled for month in months for flight in month)
        monitors = worker.config.monitors
        return await settled({m.name: flown if m.config.where else sent for m in monitors})
