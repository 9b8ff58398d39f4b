"""Faust tables whose values are tasks, each recovered from its own changelog partition.

Faust's own recovery stops all partitions until the last is restored, sleeps a second at a time,
and logs and swallows what a store raises. This one does none of that.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import TopicPartition
from faust import Table
from faust.stores.base import Store
from faust.tables.manager import TableManager
from faust.types import TP
from mode import Service

from shiftwatch_agents.worker.faust_glue.contracts import Reader


class TaskStore(Store):
    """Maps a partition's number to its task. Tasks write their changelog themselves."""

    @property
    def data(self) -> Mapping[int, Reader]:  # type: ignore[override]
        app: Any = self.app
        return app.task_manager.readers(self.table_name)

    def apply_changelog_batch(self, batch: Iterable[Any], to_key: Any, to_value: Any) -> None:
        for event in batch:
            if task := self.get(event.message.partition):
                task.restore(event.value.fetched)

    def reset_state(self) -> None:
        """Nothing is kept on disk."""

    async def backup_partition(self, *_: Any, **__: Any) -> None:
        raise TypeError("The changelog is a task's only backup")

    def restore_backup(self, *_: Any, **__: Any) -> None:
        raise TypeError("The changelog is a task's only backup")


class TaskTable(Table):
    """A Faust table with a `TaskStore`."""

    def _new_store(self) -> Any:
        return TaskStore("tasks://", self.app, self, table_name=self.name, loop=self.loop)


class _TaskRecovery(Service):
    def __init__(self, app: Any, **kwargs: Any) -> None:
        self.app = app
        super().__init__(**kwargs)

    def on_partitions_revoked(self, revoked: Any) -> None:
        """Tasks stay until the new assignment is known."""

    async def on_rebalance(self, assigned: Any, revoked: Any, new: Any, generation: int) -> None:
        app = self.app
        # A changelog with more partitions than its topic is not assigned along with it.
        standbys = app.assignor.assigned_standbys()
        held = ((app.tables.get(topic), number) for topic, number in {*assigned, *standbys})
        logs = {TP(table.changelog_topic.topics[0], n) for table, n in held if table is not None}
        await app.topics.on_partitions_assigned({*assigned, *standbys, *logs})
        own, warm = ({TopicPartition(*at) for at in each} for each in (assigned, standbys))
        app.task_manager.assign(own, generation, warm)
        if not app.flow_control.is_active():  # resuming drops what waits in the queues
            app.flow_control.resume()
        app.on_rebalance_end()
        await app._fetcher.maybe_start()

    @Service.task
    async def _restore(self) -> None:
        tables = self.app.tables
        while True:
            event = await tables.changelog_queue.get()
            try:
                tables._changelogs[event.message.topic].apply_changelog_batch([event])
            except Exception as error:
                return self.app.task_manager.fail(error)
            event.value.taken.set()


class TaskTables(TableManager):
    """Faust's table manager, with recovery left to each task."""

    @property
    def recovery(self) -> Any:
        if self._recovery is None:
            self._recovery: Any = _TaskRecovery(self.app, beacon=self.beacon, loop=self.loop)
        return self._recovery

    async def on_start(self) -> None:
        await self._update_channels()
        await self.recovery.start()

    async def wait_until_recovery_completed(self) -> bool:
        return False
