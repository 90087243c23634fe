"""A server's TLS front: only a client with a trusted certificate gets through to the library."""

import logging
import socket
import ssl
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

from deltagrid_network.addresses import LOOPBACK, Address

from . import _sockets
from .handlers import Caller
from .tls import Relay, Tls

__all__ = ["MAX_CLIENTS", "Gate"]

_log = logging.getLogger(__name__)

MAX_CLIENTS = 5  # fixed when the library was built

_HANDSHAKE_S = 5
_MAX_HANDSHAKES = 32
_MAX_PLACES_OF_ONE = 3  # a home's node, its witness and its self-test share a certificate
_IDLE_S = 10


@dataclass(eq=False)
class _Visit:
    secure: ssl.SSLSocket
    host: str
    thread: threading.Thread | None = None
    caller: Caller | None = None  # once it is let in
    source: tuple[str, int] | None = None  # of its connection to the library
    active_s: float = 0
    dismissed: bool = False

    def dismiss(self) -> None:
        self.dismissed = True
        _sockets.hang_up(self.secure)


class Gate:
    """Accepts TLS connections, and relays the trusted ones to the library's local port."""

    def __init__(self, listen: Address, tls: Tls) -> None:
        _ = tls.server_context  # fails now if the key is wrong
        self._tls = tls
        self._lock = threading.Lock()
        self._visits: list[_Visit] = []
        self._closed = False
        family = socket.AF_INET6 if ":" in listen.host else socket.AF_INET
        self._listener = socket.create_server(listen, family=family)
        self._thread = threading.Thread(target=self._accept, name=f"tls on {listen}", daemon=True)
        self._inner_port = 0

    def open(self, inner_port: int) -> None:
        self._inner_port = inner_port
        self._thread.start()

    def trust(self, tls: Tls) -> None:
        _ = tls.server_context
        with self._lock:
            self._tls = tls
            for visit in self._visits:
                if visit.caller and tls.name_of(visit.caller.certificate_der) != visit.caller.name:
                    visit.dismiss()

    def caller_from(self, source: tuple[str, int]) -> Caller | None:
        """Who is behind a connection that reached the library; None if it did not come from us."""
        with self._lock:
            return next((v.caller for v in self._visits if v.source == source), None)

    def close(self) -> None:
        self._closed = True
        _sockets.hang_up(self._listener)
        if self._thread.ident:
            self._thread.join()
        self._listener.close()
        with self._lock:
            visits = list(self._visits)
            for visit in visits:
                visit.dismiss()
        for visit in visits:
            if visit.thread:
                visit.thread.join()

    def _accept(self) -> None:
        while not self._closed:
            try:
                connection, (host, *_) = self._listener.accept()
            except OSError:
                time.sleep(0 if self._closed else 0.1)  # out of descriptors, for one
                continue
            with suppress(OSError), connection:
                _sockets.keep_alive(connection)
                connection.settimeout(_HANDSHAKE_S)
                secure = self._tls.server_context.wrap_socket(
                    connection, server_side=True, do_handshake_on_connect=False
                )
                visit = _Visit(secure, host)
                visit.thread = threading.Thread(target=self._serve, args=(visit,), daemon=True)
                with self._lock:
                    self._limit_handshakes()
                    self._visits.append(visit)
                visit.thread.start()

    def _limit_handshakes(self) -> None:
        """The busiest host's oldest handshake gives way, so that it cannot keep a member out."""
        waiting = [visit for visit in self._visits if not (visit.caller or visit.dismissed)]
        if len(waiting) >= _MAX_HANDSHAKES:
            counts = Counter(visit.host for visit in waiting)
            max(waiting, key=lambda visit: counts[visit.host]).dismiss()

    def _make_room(self, name: str) -> None:
        """If all places are taken, disconnect a client that is idle or holds several.

        No client may take all, since the library frees a place too late for whoever is let in.
        """
        inside = [visit for visit in self._visits if visit.caller and not visit.dismissed]
        own = [visit for visit in inside if visit.caller and visit.caller.name == name]
        if len(own) >= _MAX_PLACES_OF_ONE:
            min(own, key=lambda visit: visit.active_s).dismiss()
            return
        if len(inside) < MAX_CLIENTS:
            return
        names = [visit.caller and visit.caller.name for visit in inside]
        for visit in sorted(inside, key=lambda visit: visit.active_s):
            idle = time.monotonic() - visit.active_s > _IDLE_S
            if idle or names.count(visit.caller and visit.caller.name) > 1:
                visit.dismiss()
                return

    def _serve(self, visit: _Visit) -> None:
        with visit.secure, suppress(OSError), socket.socket() as plain:
            try:
                visit.secure.do_handshake()
                plain.bind((LOOPBACK, 0))
                self._admit(visit, plain.getsockname())
                _sockets.keep_alive(plain)
                plain.connect((LOOPBACK, self._inner_port))
                relay = Relay(visit.secure, plain)
                while not visit.dismissed:
                    visit.active_s = time.monotonic()
                    relay.carry(_sockets.wait(*relay.wanted(), 3600))
            except OSError as error:
                if visit.caller is None:
                    _log.debug("refused %s: %s", visit.host, error)
            finally:
                with self._lock:
                    self._visits.remove(visit)

    def _admit(self, visit: _Visit, source: tuple[str, int]) -> None:
        certificate = visit.secure.getpeercert(binary_form=True)
        with self._lock:
            if (name := self._tls.name_of(certificate)) is None:
                raise PermissionError("its certificate is not trusted")
            self._make_room(name)
            visit.active_s = time.monotonic()
            visit.caller, visit.source = Caller(visit.host, name, certificate), source
