import pytest

from deltagrid.iec61850.binding import (
    Client,
    Server,
)
from tests.node.iec61850.sample_ied import model, new_address


@pytest.fixture
def server():
    with Server(model(), new_address()).start() as server:
        yield server


@pytest.fixture
def client(server):
    with Client(server.address, request_timeout_s=30) as client:
        yield client
