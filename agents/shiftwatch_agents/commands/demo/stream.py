"""Sends the year, and hands on the incidents as the worker finds them."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta

import msgspec

from shiftwatch_agents.commands.demo.flights import Flight
from shiftwatch_agents.commands.demo.worker import DemoWorker
from shiftwatch_agents.commands.incident_words import Course, courses
from shiftwatch_agents.engine.incidents.records import IncidentRecord
from shiftwatch_agents.engine.tracking.outputs import ChangeRecord
from shiftwatch_agents.inputs.files.produce import Chunk, produce
from shiftwatch_agents.notify.reader import open_incidents, open_reader

OnProgress = Callable[[int, list[Course]], None]
_LAST_BUCKETS = timedelta(hours=3)  # nothing comes after them, so they close much later


def send(worker: DemoWorker, flights: list[Flight]) -> None:
    keys = [flight.origin.encode() for flight in flights]
    values = [msgspec.json.encode(flight) for flight in flights]
    produce(worker.config.kafka, worker.config.monitors[0].config.topic, [Chunk(keys, values)])


async def stream(
    worker: DemoWorker, months: list[list[Flight]], on_progress: OnProgress
) -> list[ChangeRecord]:
    """Returns all changes. `on_progress` gets the flights so far, and the incidents that ended."""
    await asyncio.to_thread(send, worker, months[0])  # which creates the topic
    worker.start()
    for month in months[1:]:
        await asyncio.to_thread(send, worker, month)
    flights = [flight for month in months for flight in month]
    await _follow_incidents(worker, flights, on_progress)
    flown = sum(not flight.cancelled for flight in flights)
    monitors = worker.config.monitors
    count = await worker.tracked(
        {m.name: flown if m.config.where else len(flights) for m in monitors}
    )
    changes: list[ChangeRecord] = []
    async with open_reader(worker.config) as reader:
        await reader.rewind(None)
        while len(changes) < count:
            worker.require_running()
            changes += await reader.read(0.1)
    return changes


async def _follow_incidents(
    worker: DemoWorker, flights: list[Flight], on_progress: OnProgress
) -> None:
    name = worker.config.monitors[0].name
    end = datetime.fromisoformat(flights[-1].scheduled) - _LAST_BUCKETS
    await worker.tracked({name: 1})
    records: list[IncidentRecord] = []
    told, is_done = 0, False
    async with open_incidents(worker.config) as reader:
        await reader.rewind(None)
        while not is_done:
            worker.require_running()
            records += await reader.read(0.2)
            found, events = courses(records), await worker.events(name)
            judged, held = await worker.incidents()
            # The page knows of a record a moment before the topic does.
            has_all = held <= {(record.id, record.state) for record in records}
            is_done = events == len(flights) and judged is not None and judged >= end and has_all
            still_open = (at for at, each in enumerate(found) if each.last.state != "resolved")
            ended = len(found) if is_done else next(still_open, len(found))
            on_progress(events, found[told:ended])
            told = ended
