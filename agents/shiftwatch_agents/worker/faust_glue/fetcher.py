"""Fetches where the tasks ask, and hands Faust one message for each partition's batch.

Positions live in the tasks alone. So there is no seek to race with, and a message that Faust
drops in a rebalance is simply fetched again.
"""

import asyncio
import random
import time
from collections import defaultdict
from contextlib import closing, suppress
from functools import partial
from typing import Any

from aiokafka import TopicPartition
from faust.types import TP, Message
from mode import Service

from shiftwatch_agents.kafka.cluster import FETCHER, Fetched
from shiftwatch_agents.kafka.read_ahead import ReadAhead
from shiftwatch_agents.worker.faust_glue.contracts import Delivery, Reader

_WAIT = 0.1  # for records, at the broker
_LONG_WAIT, _QUIET_SECONDS = 0.6, 3  # once none has come for so long; one ends the wait at once
_WAIT_FOR_EACH, _LONGEST_WAIT = 0.002, 1.5  # more partitions make even an empty answer costly
_SHORT_WAIT = 0.01  # while a task may soon want to join in
_SMALL_BATCH, _SMALL_BATCH_SPACING = 2000, 0.02  # a trickle is cheaper in fewer batches
# After small batches, commits and judging get a turn, for this part of the time that those took.
_REST, _LONGEST_REST = 0.7, 0.4
_LONGEST_DELIVERY = 0.5  # after this, the other partitions go on

Plan = dict[TopicPartition, tuple[int, Reader]]


def _long_wait(partitions: int) -> float:
    return min(max(partitions * _WAIT_FOR_EACH, _LONG_WAIT), _LONGEST_WAIT)


class BatchFetcher(Service):
    """Keeps one fetch going to each broker that leads a wanted partition."""

    def __init__(self, app: Any, **kwargs: Any) -> None:
        self.app = app
        self._deliveries: dict[TopicPartition, Delivery] = {}
        self._generation = -1
        super().__init__(**kwargs)

    @Service.task
    async def _serve_brokers(self) -> None:
        serving: dict[int, asyncio.Task[None]] = {}
        try:
            while True:
                plans, is_partial = self._plans()
                for broker in plans.keys() - serving.keys():
                    serving[broker] = asyncio.create_task(self._serve(broker))
                long_wait = _long_wait(sum(map(len, plans.values())))
                await asyncio.sleep(long_wait if plans and not is_partial else _WAIT)
                for broker in [broker for broker, task in serving.items() if task.done()]:
                    serving.pop(broker).result()
                self._drop_needless_obstacles()
        except Exception as error:
            self.app.task_manager.fail(error)
        finally:
            for task in serving.values():
                task.cancel()

    def _readers(self) -> list[Reader]:
        return [reader for table in self.app.tables.values() for reader in table.data.values()]

    def _plans(self) -> tuple[dict[int, Plan], bool]:
        """What to fetch from each broker, and whether some task may soon want to join in."""
        if self._generation != self.app.consumer_generation_id:
            self._generation, self._deliveries = self.app.consumer_generation_id, {}
        plans: dict[int, Plan] = defaultdict(dict)
        readers, cluster, is_partial = self._readers(), self.app.cluster, False
        random.shuffle(readers)  # the broker fills its answer in this order
        for reader in readers:
            wanted = reader.wanted()
            delivery = self._deliveries.get(wanted[0]) if wanted else None
            if not wanted or (delivery and not delivery.taken.is_set()):
                is_partial = True
            elif cluster.is_fetchable(wanted[0]):
                plans[cluster.leader(wanted[0])][wanted[0]] = wanted[1], reader
        return plans, is_partial

    def _drop_needless_obstacles(self) -> None:
        obstacles = self.app.cluster.obstacles
        wanted = {each[0] for reader in self._readers() if (each := reader.wanted())}
        for aim in obstacles.aims_of(FETCHER):
            if aim.partition not in wanted:
                obstacles.end(aim, FETCHER)

    async def _serve(self, broker: int) -> None:
        with closing(ReadAhead(partial(self.app.cluster.fetch, broker))) as source:
            await self._serve_from(broker, source)

    async def _serve_from(self, broker: int, source: ReadAhead) -> None:
        """Ends when the broker has had nothing to serve for a while."""
        busy_at = heard_at = time.monotonic()
        while time.monotonic() - busy_at < 1:
            plans, is_partial = self._plans()
            if not (plan := plans.get(broker)):
                await asyncio.sleep(_SHORT_WAIT / 2)
                continue
            busy_at = time.monotonic()
            positions = {partition: offset for partition, (offset, _) in plan.items()}
            wait = _long_wait(len(plan)) if busy_at - heard_at > _QUIET_SECONDS else _WAIT
            answers = await source.fetch(positions, _SHORT_WAIT if is_partial else wait)
            answered_at = time.monotonic()
            count = await self._hand_out(answers, plan)
            if count or is_partial:
                heard_at = busy_at
            if 0 < count < _SMALL_BATCH:
                now = time.monotonic()
                rest = min(_REST * (now - answered_at), _LONGEST_REST)
                await asyncio.sleep(max(busy_at + _SMALL_BATCH_SPACING - now, rest))

    async def _hand_out(self, answers: list[Fetched], plan: Plan) -> int:
        """Returns how many records came, or enough to rule out a pause if more are waiting."""
        count = 0
        for fetched in answers:
            records = fetched.records
            if records is not None and records.stop > records.start:
                count += len(records) if records.stop >= fetched.end else _SMALL_BATCH
                await self._deliver(fetched)
            else:
                plan[fetched.partition][1].observe(fetched)
        return count

    async def _deliver(self, fetched: Fetched) -> None:
        topic, number = fetched.partition
        delivery = self._deliveries[fetched.partition] = Delivery(fetched)
        message = Message(
            topic, number, fetched.start, fetched.answered_at, 0, None, None, delivery, None,  # type: ignore[arg-type]
            0, 0, TP(topic, number), generation_id=self.app.consumer_generation_id,
        )  # fmt: skip
        await self.app.consumer.callback(message)
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_DELIVERY):
                await delivery.taken.wait()
                self._deliveries.pop(fetched.partition, None)
