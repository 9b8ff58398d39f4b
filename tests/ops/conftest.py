import pytest

from tests.ops.support import Receiver, serving


@pytest.fixture
def receiver():
    with serving(Receiver()) as server:
        yield server
