"""Fetches where the tasks ask, and hands Faust one message for each partition's batch.

Positions live in the tasks alone. So there is no seek to race with, and a message that Faust
drops in a rebalance is simply fetched again.
"""

import asyncio
import random
import time
from collections import defaultdict
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition
from faust.types import TP, Message
from mode import Service

from shiftwatch_agents.kafka.cluster import Fetched
from shiftwatch_agents.worker.faust_glue.contracts import Delivery, Reader

_WAIT = 0.1  # for records, at the broker
_LONG_WAIT, _QUIET_SECONDS = 0.4, 5  # once none has come for so long; one ends the wait at once
_SHORT_WAIT = 0.01  # while a task may soon want to join in
_SMALL_BATCH, _SMALL_BATCH_SPACING = 2000, 0.02  # a trickle is cheaper in fewer batches
_LONGEST_DELIVERY = 0.5  # after this, the other partitions go on

Plan = dict[TopicPartition, tuple[int, Reader]]


class BatchFetcher(Service):
    """Keeps one fetch going to each broker that leads a wanted partition."""

    def __init__(self, app: Any, **kwargs: Any) -> None:
        self.app = app
        self._deliveries: dict[TopicPartition, Delivery] = {}
        self._generation = -1
        super().__init__(**kwargs)

    @Service.task
    async def _serve_brokers(self) -> None:
        serving: dict[int | None, asyncio.Task[None]] = {}
        try:
            while True:
                for broker in self._plans()[0].keys() - serving.keys():
                    serving[broker] = asyncio.create_task(self._serve(broker))
                await asyncio.sleep(_WAIT)
                for broker in [broker for broker, task in serving.items() if task.done()]:
                    serving.pop(broker).result()
        except Exception as error:
            self.app.task_manager.fail(error)
        finally:
            for task in serving.values():
                task.cancel()

    def _plans(self) -> tuple[dict[int | None, Plan], bool]:
        """What to fetch from each broker, and whether some task is left out."""
        if self._generation != self.app.consumer_generation_id:
            self._generation, self._deliveries = self.app.consumer_generation_id, {}
        plans: dict[int | None, Plan] = defaultdict(dict)
        readers = [r for table in self.app.tables.values() for r in table.data.values()]
        random.shuffle(readers)  # the broker fills its answer in this order
        for reader in readers if self.app.consumer.flow_active else ():
            if wanted := reader.wanted():
                partition, offset = wanted
                delivery = self._deliveries.get(partition)
                if delivery is None or delivery.taken.is_set():
                    plans[self.app.cluster.leader(partition)][partition] = offset, reader
        return plans, sum(map(len, plans.values())) < len(readers)

    async def _serve(self, broker: int | None) -> None:
        """Ends when the broker has had nothing to serve for a while."""
        if broker is None:
            return await self.app.cluster.refresh()
        busy_at = heard_at = time.monotonic()
        while time.monotonic() - busy_at < 1:
            plans, is_partial = self._plans()
            if not (plan := plans.get(broker)):
                await asyncio.sleep(_SHORT_WAIT / 2)
                continue
            busy_at = time.monotonic()
            positions = {partition: offset for partition, (offset, _) in plan.items()}
            wait = _LONG_WAIT if busy_at - heard_at > _QUIET_SECONDS else _WAIT
            count = await self._fetch(broker, positions, plan, _SHORT_WAIT if is_partial else wait)
            if count or is_partial:
                heard_at = busy_at
            if 0 < count < _SMALL_BATCH:
                await asyncio.sleep(busy_at + _SMALL_BATCH_SPACING - time.monotonic())
        return None

    async def _fetch(
        self, broker: int, positions: dict[TopicPartition, int], plan: Plan, wait: float
    ) -> int:
        """Returns how many records came, or enough to rule out a pause if more are waiting."""
        count = 0
        for fetched in await self.app.cluster.fetch(broker, positions, wait):
            records = fetched.records
            if records is not None and records.stop > records.start:
                count += len(records) if records.stop >= fetched.end else _SMALL_BATCH
                await self._deliver(fetched)
            else:
                plan[fetched.partition][1].observe(fetched)
        return count

    async def _deliver(self, fetched: Fetched) -> None:
        topic, number = fetched.partition
        if not self.app.consumer.flow_active:
            return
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
