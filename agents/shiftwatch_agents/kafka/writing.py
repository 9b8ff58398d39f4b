"""Single transactions, for programs and steps that are no task."""

from collections.abc import Mapping, Sequence

from aiokafka import TopicPartition

from shiftwatch import ShiftwatchError
from shiftwatch_agents.kafka.batches import Batch
from shiftwatch_agents.kafka.cluster import Cluster
from shiftwatch_agents.kafka.refusals import MustRecover, cause_of, describe
from shiftwatch_agents.kafka.transactions import Transactions
from shiftwatch_agents.kafka.written import WriteLog

_TRIES = 10


async def fence(cluster: Cluster, producers: Sequence[str], at: TopicPartition) -> Transactions:
    """Starts all `producers`, which ends their open transactions. Returns the first."""
    started = [Transactions(cluster, n, at, WriteLog(cluster), lambda: None) for n in producers]
    for each in started:
        await each.start()
    return started[0]


async def write_whole(
    cluster: Cluster, producers: Sequence[str], batches: Mapping[TopicPartition, Sequence[Batch]]
) -> None:
    """Writes all or nothing, as the first of `producers`. It fences them all."""
    first = next(iter(batches))
    for _ in range(_TRIES):
        producer = None
        try:
            producer = await fence(cluster, producers, first)
            for partition, own in batches.items():
                for batch in own:
                    await producer.send_batch(partition, batch)
            await producer.commit()
            return
        except MustRecover as error:  # another was quicker to take that producer back
            cause = cause_of(error)
        finally:
            if producer:
                await producer.close()
    raise ShiftwatchError(
        f"Cannot write to {describe(first)}: {cause}. Stop the workers, and try again."
    )
