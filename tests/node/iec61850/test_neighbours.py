import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from deltagrid.iec61850.aggregator import Aggregator
from deltagrid.iec61850.binding import MAX_CLIENTS, Client, Tls
from deltagrid.iec61850.certificates import new_identity
from deltagrid.iec61850.neighbours import MmsNeighbours, Peer
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.signing import SIGNATURE_BYTES
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until

SLOT = 100
NAMES = [f"home {number}" for number in range(18)]
IDENTITIES = {name: new_identity(name) for name in ("leader", *NAMES)}
CERTIFICATES = {name: identity.certificate_pem for name, identity in IDENTITIES.items()}
FOREVER_S = 3600  # a collection that waited for this deadline would hang the test


def reading(member, slot=SLOT):
    record = pb.Reading(format_version=1, member=member, signed_in_slot=slot)
    return record.SerializeToString() + bytes(SIGNATURE_BYTES)


class Street:
    def __init__(self, stack):
        self.stack = stack
        self.peers = {}
        self.reads = []

    def add(self, name, signed_reading, identity=None, trusted=CERTIFICATES):
        address = Address(LOOPBACK, free_port())
        aggregator = Aggregator(
            name,
            address,
            identity or IDENTITIES[name],
            on_collected=lambda _: self.reads.append(name),
        )
        self.stack.callback(aggregator.close)
        aggregator.trust(trusted)
        aggregator.publish_reading(signed_reading)
        self.peers[name] = Peer(address, CERTIFICATES[name])
        return aggregator

    def add_socket(self, name, serve=None):
        listener = self.stack.enter_context(socket.create_server((LOOPBACK, 0)))
        self.peers[name] = Peer(Address(*listener.getsockname()), CERTIFICATES[name])

        def run():
            with suppress(OSError), listener.accept()[0] as connection:
                serve(connection)

        if serve:
            threading.Thread(target=run, daemon=True).start()

    def leader(self, deadline_s=FOREVER_S, name="leader"):
        neighbours = MmsNeighbours(IDENTITIES[name], lambda: self.peers, deadline_s)
        self.stack.callback(neighbours.close)
        return neighbours

    def collecting(self, neighbours, members):
        pool = ThreadPoolExecutor(1)
        self.stack.callback(pool.shutdown, wait=False)
        return pool.submit(neighbours.collect, SLOT, members)


@pytest.fixture
def street():
    with ExitStack() as stack:
        yield Street(stack)


def test_eighteen_readings_come_once_each_and_in_order(street):
    for number, name in enumerate(NAMES):
        street.add(name, reading(number))
    leader = street.leader()
    for _ in range(MAX_CLIENTS + 1):
        collected = leader.collect(SLOT, [*NAMES, NAMES[0], "unknown"])
        assert collected == [reading(number) for number in range(18)]
    assert leader.collect(SLOT, ["unknown"]) == []


@pytest.mark.parametrize("before", [None, reading(0, SLOT - 1)])
def test_a_neighbour_that_has_not_closed_its_slot_is_waited_for(street, before):
    aggregator = street.add(NAMES[0], before)
    collected = street.collecting(street.leader(), NAMES)
    wait_until(lambda: len(street.reads) > 1)
    aggregator.publish_reading(reading(0))
    assert collected.result(30) == [reading(0)]


def test_neighbours_that_can_give_nothing_are_not_waited_for(street):
    street.add(NAMES[0], reading(0))
    street.add(NAMES[1], reading(1, SLOT + 1))
    street.add(NAMES[2], b"\xff" * 200)
    street.add(NAMES[3], reading(3), identity=IDENTITIES[NAMES[0]])
    street.add_socket(NAMES[4], lambda c: (c.sendall(b"garbage" * 99), c.recv(9999), c.recv(1)))
    street.peers[NAMES[5]] = Peer(Address(LOOPBACK, free_port()), CERTIFICATES[NAMES[5]])
    street.peers[NAMES[6]] = Peer(street.peers[NAMES[0]].address, b"no certificate")
    assert street.collecting(street.leader(), NAMES).result(30) == [reading(0)]


def test_the_deadline_ends_the_wait_and_an_older_reading_then_counts(street):
    def silent_after_handshake(connection):
        own = IDENTITIES[NAMES[3]]
        tls = Tls(own.certificate_pem, own.key_pem, CERTIFICATES)
        with tls.server_context.wrap_socket(connection, server_side=True) as secure:
            while secure.recv(999):
                pass

    street.add(NAMES[0], reading(0, SLOT - 3))
    street.add(NAMES[1], None)
    street.add_socket(NAMES[2])
    street.add_socket(NAMES[3], silent_after_handshake)
    street.add(NAMES[4], reading(4), trusted={})
    threads = set(threading.enumerate())
    leader = street.leader(deadline_s=1)
    assert wait_until(lambda: leader.collect(SLOT, NAMES)) == [reading(0, SLOT - 3)]
    wait_until(lambda: set(threading.enumerate()) <= threads)


def test_a_full_server_is_tried_again(street):
    street.add(NAMES[0], reading(0))
    peer, holders = street.peers[NAMES[0]], []
    for name in NAMES[1 : 1 + MAX_CLIENTS]:
        own = IDENTITIES[name]
        tls = Tls(own.certificate_pem, own.key_pem, CERTIFICATES)
        holders.append(street.stack.enter_context(Client(peer.address, tls=tls)))
    collected = street.collecting(street.leader(), NAMES)
    threading.Timer(0.3, holders[0].close).start()
    assert collected.result(30) == [reading(0)]


def test_more_leaders_than_places_all_get_the_reading(street):
    street.add(NAMES[0], reading(0))
    collections = [street.collecting(street.leader(name=name), NAMES) for name in NAMES[1:11]]
    assert [collected.result(60) for collected in collections] == [[reading(0)]] * 10


def test_closing_ends_a_collection(street):
    street.add(NAMES[0], reading(0, SLOT - 1))
    leader = street.leader()
    collected = street.collecting(leader, NAMES)
    wait_until(lambda: len(street.reads) > 1)
    leader.close()
    assert collected.result(30) == [reading(0, SLOT - 1)]
    assert leader.collect(SLOT, NAMES) == []
