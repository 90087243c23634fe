"""A neighbour whose aggregator or client misbehaves, and host names. The resolver is a mock."""

import signal
import socket
import threading
import time
from contextlib import ExitStack, suppress

import pytest

from deltagrid.iec61850.aggregator import Aggregator
from deltagrid.iec61850.binding import MAX_CLIENTS, Client, Iec61850Error, Tls, look_up
from deltagrid.iec61850.binding.values import tagged
from deltagrid.iec61850.neighbours import Peer
from deltagrid.iec61850.site_model import join_reading, reading_reference
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import wait_until
from tests.node.iec61850.test_neighbours import (
    CERTIFICATES,
    IDENTITIES,
    NAMES,
    SLOT,
    Street,
    reading,
)

GOOD, BAD = NAMES[:2]

# What a server answers to open the transport, and then the association.
OPENINGS = (
    "0300001611d00001000100c0010dc2020001c1020001",
    "0300008f02f0800e8605061301001601021402000234020001c1743172a003800101a26b830400000001a51230078"
    "0010081025101300780010081025101614f304d020101a0486146a107060528ca220203a203020100a305a10302010"
    "0be2f282d020103a028a926800300fde881010582010583010aa416800101810305f100820c03ee080000000000000"
    "00118",
)


@pytest.fixture
def street():
    with ExitStack() as stack:
        yield Street(stack)


def tls_of(name):
    return Tls(IDENTITIES[name].certificate_pem, IDENTITIES[name].key_pem, CERTIFICATES)


def answer_with(data):
    """The frames of an answer to the first read."""
    pdu = tagged(0xA1, b"\2\1\1" + tagged(0xA4, tagged(0xA1, data)))
    rest = b"\1\0\1\0" + tagged(0x61, tagged(0x30, b"\2\1\3" + tagged(0xA0, pdu)))
    while rest:
        part, rest = rest[:8000], rest[8000:]
        yield (
            b"\3\0" + (len(part) + 7).to_bytes(2) + b"\2\xf0" + (b"\0" if rest else b"\x80") + part
        )


def nested(depth):
    data = b"\x89\0"
    for _ in range(depth):
        data = tagged(0xA1, data)
    return data


def trickle():
    for byte in b"".join(answer_with(tagged(0xA1, tagged(0x89, b"x" * 60_000)))):
        time.sleep(0.02)
        yield bytes([byte])


ANSWERS = {
    "huge": lambda: answer_with(tagged(0xA1, tagged(0x89, b"x" * 60_000))),
    "deep": lambda: answer_with(nested(10_000)),
    "of no known type": lambda: answer_with(tagged(0xA1, b"\x9e\1x")),
    "junk": lambda: [b"\3\0\0\x40" + b"\xff" * 999],
    "endless": lambda: iter(lambda: b"\3\0\x10\7\2\xf0\0" + bytes(4096), None),
    "trickling": trickle,
}


@pytest.mark.parametrize("kind", ANSWERS)
def test_a_bad_answer_costs_only_that_neighbours_reading(street, kind):
    asked = threading.Event()

    def serve(connection):
        with tls_of(BAD).server_context.wrap_socket(connection, server_side=True) as secure:
            for opening in OPENINGS:
                secure.recv(999)
                secure.sendall(bytes.fromhex(opening))
            if secure.recv(999):
                asked.set()
            for piece in ANSWERS[kind]():
                secure.sendall(piece)
            secure.recv(1)

    def is_passed_over():
        asked.clear()
        street.add_socket(BAD, serve)
        return leader.collect(SLOT, [BAD, GOOD]) == [reading(0)] and asked.is_set()

    street.add(GOOD, reading(0))
    threads, leader = set(threading.enumerate()), street.leader(deadline_s=0.25)
    wait_until(is_passed_over, 60)
    wait_until(
        lambda: not any(t.name.startswith("mms to") for t in set(threading.enumerate()) - threads)
    )


def test_a_neighbour_that_connects_again_and_again_keeps_no_leader_out(street):
    street.add(GOOD, reading(0))
    address, held = street.peers[GOOD].address, []
    for _ in range(3 * MAX_CLIENTS):
        with suppress(Iec61850Error):
            held.append(street.stack.enter_context(Client(address, tls=tls_of(BAD))))
    wait_until(lambda: 0 < sum(client.connected for client in held) <= MAX_CLIENTS - 2)
    assert street.collecting(street.leader(), [GOOD]).result(30) == [reading(0)]


def test_a_flood_from_one_host_ends_no_handshake_from_another(street):
    street.add(GOOD, reading(0))
    address, keep = street.peers[GOOD].address, street.stack.enter_context
    member = keep(socket.create_connection(address))
    flood = [keep(socket.create_connection(address, 30, ("127.0.0.2", 0))) for _ in range(40)]
    assert flood[0].recv(1) == b""
    assert keep(tls_of("leader").client_context.wrap_socket(member)).getpeercert()


def test_a_signal_does_not_cut_a_request_short(street):
    def interrupt(_):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        time.sleep(0.05)

    received, address = [], Address(LOOPBACK, free_port())
    previous = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    street.stack.callback(signal.signal, signal.SIGTERM, previous)
    aggregator = Aggregator(GOOD, address, IDENTITIES[GOOD], on_collected=interrupt)
    street.stack.callback(aggregator.close)
    aggregator.trust(CERTIFICATES)
    aggregator.publish_reading(reading(0))
    with Client(address, tls=tls_of("leader"), request_timeout_s=30) as client:
        assert join_reading(client.read(reading_reference(GOOD), "ST")) == reading(0)
    assert wait_until(lambda: received) == [signal.SIGTERM]


class Resolver(dict):
    """By name: its addresses, an error, or an event to wait for. It asks no real resolver."""

    def __init__(self):
        self.asked, self._real = [], socket.getaddrinfo

    def __call__(self, host, port, *arguments, **options):
        if host.startswith("127."):
            return self._real(host, port, *arguments, **options)
        self.asked.append(host)
        answer = self.get(host, socket.gaierror(socket.EAI_NONAME, "unknown"))
        if isinstance(answer, threading.Event):
            answer.wait(120)
            answer = socket.gaierror(socket.EAI_AGAIN, "try again")
        if isinstance(answer, Exception):
            raise answer
        return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (each, 0)) for each in answer]


@pytest.fixture
def resolver(monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", resolver := Resolver())
    yield resolver
    for answer in resolver.values():
        if isinstance(answer, threading.Event):
            answer.set()


def name_peer(street, member, host):
    address = Address(host, street.peers[member].address.port)
    street.peers[member] = Peer(address, CERTIFICATES[member])


def test_localhost_serves_to_listen_and_to_connect(street):
    address = Address("localhost", free_port())
    aggregator = Aggregator(GOOD, address, IDENTITIES[GOOD], on_collected=str)
    street.stack.callback(aggregator.close)
    aggregator.trust(CERTIFICATES)
    aggregator.publish_reading(reading(0))
    street.peers[GOOD] = Peer(address, CERTIFICATES[GOOD])
    assert street.collecting(street.leader(), [GOOD]).result(30) == [reading(0)]


def test_a_name_is_looked_up_at_each_connection_and_every_address_is_tried(street, resolver):
    street.add(GOOD, reading(0))
    name_peer(street, GOOD, "moving.test")
    leader = street.leader()
    assert leader.collect(SLOT, [GOOD]) == []
    assert "the name moving.test does not resolve" in leader.causes[GOOD]
    resolver["moving.test"] = ["127.0.0.2"]
    assert leader.collect(SLOT, [GOOD]) == []
    resolver["moving.test"] = ["127.0.0.2", LOOPBACK]
    wait_until(lambda: leader.collect(SLOT, [GOOD]) == [reading(0)])


def test_a_stuck_resolver_holds_up_no_round_and_a_known_neighbour_is_still_read(street, resolver):
    for number, (member, host) in enumerate([(GOOD, "known.test"), (BAD, "new.test")]):
        street.add(member, reading(number))
        name_peer(street, member, host)
    resolver["known.test"] = [LOOPBACK]
    assert street.leader().collect(SLOT, [GOOD]) == [reading(0)]
    resolver["known.test"] = resolver["new.test"] = threading.Event()
    leader = street.leader(deadline_s=0.4)
    for _ in range(2):
        wait_until(lambda: leader.collect(SLOT, [GOOD, BAD]) == [reading(0)], 60)
    assert resolver.asked.count("new.test") == 1
    with pytest.raises(OSError, match="taking too long"):  # a device shows no certificate
        look_up("known.test", 0.01)


@pytest.mark.parametrize("error", [socket.gaierror(socket.EAI_NONAME, ""), UnicodeError("label")])
def test_a_name_to_listen_on_that_does_not_resolve_is_named_and_tried_again(
    street, resolver, error
):
    host = f"own{free_port()}.test"
    aggregator = Aggregator(GOOD, Address(host, free_port()), IDENTITIES[GOOD], on_collected=str)
    street.stack.callback(aggregator.close)
    resolver[host] = error
    with pytest.raises(OSError, match=f"cannot listen on {host}:.* does not resolve"):
        aggregator.trust(CERTIFICATES)
    resolver[host] = [LOOPBACK]
    aggregator.trust(CERTIFICATES)
