"""Collects the neighbours' signed readings from their aggregators."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from deltagrid_chaincode.readings import open_reading
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_network.addresses import Address

from .binding import Client, Iec61850Error, Tls
from .certificates import Identity
from .site_model import domain, join_reading, reading_reference

__all__ = ["MmsNeighbours", "Peer"]

_log = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.01, 0.2
_CAUSES_WHEN_FULL = ("connection lost", "connection rejected")


class Peer(NamedTuple):
    """Where a neighbour's aggregator listens, and the certificate that it must show."""

    address: Address
    certificate_pem: bytes


class _Collection:
    """What the threads of one `collect` share."""

    def __init__(self, slot: int, members: Sequence[str], deadline_s: float) -> None:
        self.slot = slot
        self.readings: dict[str, bytes] = {}
        self.over = threading.Event()
        self._end_s = time.monotonic() + deadline_s
        self._awaited = set(members)

    def remaining_s(self) -> float:
        return max(self._end_s - time.monotonic(), 0)

    def finish(self, member: str) -> None:
        self._awaited.discard(member)
        if not self._awaited:
            self.over.set()

    def attempts(self) -> Iterator[None]:
        """Yield once for each attempt: at once, then after growing pauses of random length.

        So two leaders do not try again at the same moment.
        """
        pause_s = _FIRST_PAUSE_S
        while self.remaining_s() and not self.over.is_set():
            yield
            self.over.wait(pause_s * random.uniform(0.5, 1))
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)


class MmsNeighbours:
    """Reads the neighbours' aggregators over MMS.

    It closes each connection after reading, since an aggregator takes five clients at most.
    """

    def __init__(
        self, identity: Identity, peers: Callable[[], Mapping[str, Peer]], deadline_s: float
    ) -> None:
        self.causes: dict[str, str] = {}  # by member: why it last gave no reading, if that is known
        self._identity = identity
        self._peers = peers
        self._deadline_s = deadline_s
        self._pinned: dict[str, tuple[tuple[Identity, bytes], Tls]] = {}
        self._lock = threading.Lock()
        self._collections: set[_Collection] = set()
        self._closed = False

    def collect(self, slot: int, members: Sequence[str]) -> Sequence[bytes]:
        """Fetch these members' signed readings, in the members' order.

        It waits for a member that has not signed in this slot yet, and at the deadline takes its
        older reading. It does not wait for a member that refuses us.
        """
        peers = self._peers()
        asked = {member: peers[member] for member in members if member in peers}
        collection = _Collection(slot, list(asked), self._deadline_s)
        with self._lock:
            if self._closed or not asked:
                return []
            self._collections.add(collection)
        try:
            # Threads that are left behind, not joined: none of them may hold up the round.
            for member, peer in asked.items():
                arguments = collection, member, peer
                threading.Thread(target=self._ask, args=arguments, daemon=True).start()
            collection.over.wait(collection.remaining_s())
        finally:
            collection.over.set()
            with self._lock:
                self._collections.discard(collection)
        return [collection.readings[member] for member in asked if member in collection.readings]

    def read_octets(self, member: str, reference: str) -> bytes:
        """Read an array of octet strings from a member's model; empty if there is no answer."""
        try:
            peer, wait_s = self._peers()[member], self._deadline_s
            tls = self._tls(member, peer)
            with Client(
                peer.address, tls=tls, connect_timeout_s=wait_s, request_timeout_s=wait_s
            ) as client:
                return join_reading(client.read(f"{domain(member)}/{reference}", "ST"))
        except (Iec61850Error, KeyError, ValueError):
            return b""

    def use_identity(self, identity: Identity) -> None:
        self._identity = identity

    def close(self) -> None:
        """Stop collecting. A `collect` that is under way returns what it has."""
        with self._lock:
            self._closed = True
            for collection in self._collections:
                collection.over.set()

    def _ask(self, collection: _Collection, member: str, peer: Peer) -> None:
        self.causes.pop(member, None)
        try:
            tls = self._tls(member, peer)
            for _ in collection.attempts():
                try:
                    return _visit(collection, member, peer.address, tls)
                except Iec61850Error as error:
                    if error.cause not in _CAUSES_WHEN_FULL:
                        raise
        except (Iec61850Error, RefusalError, ValueError) as error:
            self.causes[member] = str(error)
            _log.info("no reading from %s: %s", member, error)
        finally:
            collection.finish(member)

    def _tls(self, member: str, peer: Peer) -> Tls:
        """TLS settings that trust only this member, so that no other can answer in its place."""
        pinned, own = self._pinned.get(member), self._identity
        if pinned is None or pinned[0] != (own, peer.certificate_pem):
            tls = Tls(own.certificate_pem, own.key_pem, {member: peer.certificate_pem})
            pinned = self._pinned[member] = (own, peer.certificate_pem), tls
        return pinned[1]


def _visit(collection: _Collection, member: str, address: Address, tls: Tls) -> None:
    wait_s = collection.remaining_s()
    with Client(address, tls=tls, connect_timeout_s=wait_s, request_timeout_s=wait_s) as client:
        for _ in collection.attempts():
            if signed_reading := join_reading(client.read(reading_reference(member), "ST")):
                signed_in_slot = open_reading(signed_reading).signed_in_slot
                if signed_in_slot > collection.slot:
                    raise ValueError("its reading is of a later slot")
                collection.readings[member] = signed_reading
                if signed_in_slot == collection.slot:
                    collection.finish(member)  # the leader need not wait while we close
                    return
