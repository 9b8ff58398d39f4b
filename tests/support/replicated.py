"""Three local brokers at Kafka's own defaults for replication, and a controller that stays up."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import psutil
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from shiftwatch_agents.kafka.local import LocalKafka, free_port
from tests.support.kafka import wait_until

_CONTROLLER = 9
_AS_KAFKA_HAS_THEM = {
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
}
# So that every broker coordinates something.
_SPREAD = {"offsets.topic.num.partitions": 3, "transaction.state.log.num.partitions": 6}


class ReplicatedKafka:
    """`nodes` are the brokers, by id. With a single one, nothing is replicated."""

    def __init__(self, nodes):
        self.nodes = nodes
        self.brokers = ",".join(node.brokers for node in nodes.values())

    def start(self, *ids):
        """Starts those brokers, or all, that are not running."""
        with ThreadPoolExecutor() as pool:
            list(pool.map(LocalKafka.start, (self.nodes[each] for each in ids or self.nodes)))

    def kill(self, *ids):
        for each in ids or self.nodes:
            self.nodes[each].kill()

    @contextmanager
    def frozen(self, broker):
        (java,) = psutil.Process(self.nodes[broker]._process._guardian.pid).children()
        java.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            java.send_signal(signal.SIGCONT)

    def partitions(self, asked):
        """Each partition's leader and replicas, by topic and number, as broker `asked` has them."""
        admin = AdminClient({"bootstrap.servers": self.nodes[asked].brokers, "log_level": 0})
        try:
            topics = admin.list_topics(timeout=5).topics
        except KafkaException:
            return {}
        return {(t, n): each for t in topics for n, each in topics[t].partitions.items()}

    def wait_for(self, holds, asked=1):
        """Until `holds(topic, partition)` is true of every partition."""

        def all_hold():
            found = self.partitions(asked)
            return found and all(holds(topic, each) for (topic, _), each in found.items())

        wait_until(all_hold, 300)

    def wait_until_in_sync(self):
        self.wait_for(lambda _, each: len(each.isrs) == len(each.replicas) and each.leader > 0)

    @contextmanager
    def unclean_election(self, laggard, topics, after_the_cut=lambda: None):
        """`laggard` misses what is written in the block, and then leads `topics`.

        They must allow unclean elections, and have a replica on it.
        """
        others = [each for each in self.nodes if each != laggard]
        self.wait_until_in_sync()
        try:
            self.kill(laggard)
            self.wait_for(lambda _, p: laggard not in p.isrs or len(p.isrs) == 1, others[0])
            yield
            self.kill(*others)
            after_the_cut()
            self.start(laggard)
            self.wait_for(lambda topic, p: topic not in topics or p.leader == laggard, laggard)
        finally:
            self.start()


@contextmanager
def replicated_kafka(count=3, properties=None, folder=None):
    """With a `folder`, the data of several brokers stays there, to be looked at after a failure."""
    with ExitStack() as stack:
        if count == 1:
            yield ReplicatedKafka({1: stack.enter_context(LocalKafka(properties=properties))})
            return
        port = free_port()
        shared = {
            "controller.quorum.voters": f"{_CONTROLLER}@127.0.0.1:{port}",
            **_AS_KAFKA_HAS_THEM,
            **_SPREAD,
            **(properties or {}),
        }
        controlling = {
            "process.roles": "controller",
            "node.id": _CONTROLLER,
            "listeners": f"CONTROLLER://127.0.0.1:{port}",
        }
        stack.enter_context(LocalKafka(port, properties=shared | controlling))
        nodes = {
            number: LocalKafka(
                directory=folder and folder / f"broker-{number}",
                properties=shared | {"process.roles": "broker", "node.id": number},
            )
            for number in range(1, count + 1)
        }
        for node in nodes.values():
            stack.push(node)
        kafka = ReplicatedKafka(nodes)
        kafka.start()
        yield kafka
