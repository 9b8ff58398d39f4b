"""A real Kafka for tests: in a container where Docker answers, the local one elsewhere."""

from contextlib import closing, contextmanager

import docker

from shiftwatch_agents.kafka.local import LocalKafka

IMAGE = "confluentinc/cp-kafka:7.6.0"
CONTAINER_SETTINGS = {
    "KAFKA_AUTO_CREATE_TOPICS_ENABLE": "false",
    "KAFKA_GROUP_MIN_SESSION_TIMEOUT_MS": "1000",
    "KAFKA_TRANSACTION_STATE_LOG_MIN_ISR": "1",
    "KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS": "1",
    "KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR": "1",
}


def docker_answers():
    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.info()["OSType"] == "linux"
    except (docker.errors.DockerException, OSError):
        return False


def kafka_container():
    from testcontainers.community.kafka import KafkaContainer

    return KafkaContainer(IMAGE).with_kraft().with_envs(**CONTAINER_SETTINGS)


@contextmanager
def any_kafka():
    if docker_answers():
        container = kafka_container()
        try:
            yield container.start(timeout=300).get_bootstrap_server()
        finally:
            container.stop()
    else:
        with LocalKafka() as kafka:
            yield kafka.brokers
