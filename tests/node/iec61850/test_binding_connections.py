"""Opening and closing connections, and what they leave behind."""

import ctypes
import gc
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from deltagrid.iec61850.binding import (
    MAX_CLIENTS,
    Client,
    Iec61850Error,
    Server,
)
from deltagrid_network.addresses import LOOPBACK, Address
from tests.components import missing
from tests.node.iec61850.sample_ied import (
    LIMIT,
    POWER,
    TOTALS,
    model,
    new_address,
)


def test_a_server_names_the_address_that_it_cannot_take():
    with socket.create_server((LOOPBACK, 0)) as taken:
        server = Server(model(), Address(*taken.getsockname()))
        with pytest.raises(OSError, match=f"{server.address}: Address already in use"):
            server.start()
    with server.start(), Client(server.address) as client:
        assert client.read(LIMIT, "SP") == 5


def test_a_full_server_rejects_one_more(server):
    with ExitStack() as stack:
        for _ in range(MAX_CLIENTS):
            stack.enter_context(Client(server.address))
        with pytest.raises(Iec61850Error, match=r"connection (rejected|lost)"):
            Client(server.address)


def test_connecting_fails_with_its_cause():
    with pytest.raises(Iec61850Error, match="connection refused"):
        Client(new_address())
    with socket.create_server((LOOPBACK, 0)) as silent, pytest.raises(Iec61850Error, match="timed"):
        Client(Address(*silent.getsockname()), connect_timeout_s=0.1)


@pytest.mark.parametrize("cause", ["timed out", "closed"])
def test_a_request_that_gets_no_answer_ends_with_the_connection(server, cause):
    asked, release = threading.Event(), threading.Event()
    server.on_read(lambda *_: (asked.set(), release.wait(30)))
    client = Client(server.address, request_timeout_s=0.1 if cause == "timed out" else 30)
    if cause == "closed":
        threading.Thread(target=lambda: (asked.wait(30), client.close())).start()
    with pytest.raises(Iec61850Error, match=cause):
        client.read(POWER, "MX")
    release.set()
    assert not client.connected
    client.close()


def test_closing_twice_and_amid_calls_is_safe():
    def repeat(action):
        with pytest.raises((Iec61850Error, ValueError)):
            while True:
                action()
                time.sleep(0)  # or the update, which never waits, starves the rest

    for turn in range(10):
        server = Server(model(), new_address()).start()
        client = Client(server.address)
        server.on_control("TestLD/GGIO1.Set4", lambda *_: None)
        client.subscribe(TOTALS, lambda _: None)
        actions = (
            lambda c=client: c.read_data_set(TOTALS),
            lambda c=client: c.operate("TestLD/GGIO1.Set4", 1),
            lambda s=server: s.update({f"{POWER}.mag.f": s.get(f"{POWER}.mag.f") + 1}),
        )
        threads = [threading.Thread(target=repeat, args=(action,)) for action in actions]
        closers = [client.close, server.close][:: 1 if turn % 2 else -1] * 2
        threads += [threading.Timer(0.01, close) for close in closers]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(30)
            assert not thread.is_alive()


class _MallocInfo(ctypes.Structure):
    _fields_ = [(f"field{number}", ctypes.c_size_t) for number in range(10)]


def allocated_bytes():
    """By malloc, which unlike the resident size does not depend on what ran before."""
    function = getattr(ctypes.CDLL(None), "mallinfo2", None) or missing("needs glibc 2.33")
    function.restype = _MallocInfo
    gc.collect()
    info = function()
    return info.field4 + info.field7  # mapped, and in use


@pytest.mark.slow
def test_memory_and_descriptors_stay_flat(server):
    server.on_control("TestLD/GGIO1.Set4", lambda *_: None)
    server.on_write(LIMIT, lambda *_: None)

    def work(connections):
        for _ in range(connections):
            with Client(server.address) as client:
                client.subscribe(TOTALS, lambda _: None)
                client.operate("TestLD/GGIO1.Set4", 1)
                client.write(LIMIT, "SP", 1)
                for _ in range(50):
                    client.read(POWER, "MX")
                    client.read_data_set(TOTALS)
                server.update({f"{POWER}.mag.f": connections})
            Server(model(), server.address).close()
        # By its second answer the server has dropped the last connection.
        with Client(server.address) as client:
            client.read(POWER, "MX")
            client.read(POWER, "MX")
            return allocated_bytes(), len(list(Path("/proc/self/fd").iterdir()))

    bytes_before, descriptors_before = work(5)
    bytes_after, descriptors_after = work(40)
    assert bytes_after - bytes_before < 100_000  # one value leaked a read would be 250 kB
    assert descriptors_after <= descriptors_before
