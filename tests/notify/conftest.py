import pytest

from tests.notify.tailing import App
from tests.support.kafka import create_topic
from tests.support.services import Alertmanager


@pytest.fixture
def app(brokers, name, tmp_path):
    app = App(brokers, name, tmp_path)
    create_topic(brokers, app.topic, 1)
    return app


@pytest.fixture
def alertmanager(tmp_path, receiver):
    with Alertmanager(tmp_path, receiver) as running:
        yield running
