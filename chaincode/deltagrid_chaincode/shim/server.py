"""The gRPC service that a peer connects to, over mutual TLS."""

import logging
import os
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from socketserver import BaseRequestHandler, ThreadingTCPServer
from typing import Any, NamedTuple

from fabric_protos.peer.chaincode_shim_pb2 import ChaincodeMessage

from .call import Call
from .stream import Handler, converse
from .tls import TlsConnection

__all__ = ["ServiceTls", "serving"]

_log = logging.getLogger(__name__)

_CONCURRENT_TRANSACTIONS = 16
_GREETING_S = 30  # for a client to begin its call, and to hang up after it

_Conversation = Callable[[Iterator[ChaincodeMessage]], Iterator[ChaincodeMessage]]


class ServiceTls(NamedTuple):
    """The service's TLS files, in PEM. Only clients certified by `authority` are served."""

    key: bytes
    certificate: bytes
    authority: bytes


@contextmanager
def serving(address: str, tls: ServiceTls, package_id: str, handler: Handler) -> Iterator[None]:
    """Serve the handler to a peer until the context ends. Raises OSError if it cannot listen."""
    with ThreadPoolExecutor(_CONCURRENT_TRANSACTIONS) as workers:
        try:
            server = _Server(
                address, _context(tls), partial(converse, package_id, handler, workers)
            )
        except (OSError, ValueError) as error:
            raise OSError(f"cannot listen on {address}: {error}") from None
        with server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            try:
                yield
            finally:
                server.shutdown()
                server.hang_up()


def _context(tls: ServiceTls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(cadata=tls.authority.decode())
    context.set_alpn_protocols(["h2"])
    # `ssl` takes a key only from a file, and this one is in memory.
    with os.fdopen(os.memfd_create("key"), "wb", buffering=0) as file:
        file.write(tls.key + b"\n" + tls.certificate)
        context.load_cert_chain(f"/proc/self/fd/{file.fileno()}")
    return context


class _Server(ThreadingTCPServer):
    """Gives each connection a thread, and holds one conversation on it."""

    allow_reuse_address = True

    def __init__(self, address: str, context: ssl.SSLContext, conversation: _Conversation) -> None:
        host, _, port = address.rpartition(":")
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._context = context
        self._conversation = conversation
        self._links: set[socket.socket] = set()
        super().__init__((host.strip("[]"), int(port)), BaseRequestHandler)

    def hang_up(self) -> None:
        for link in list(self._links):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._links.add(request)  # before its thread starts, so that `hang_up` misses none
        super().process_request(request, client_address)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            self._serve(request)
        except ssl.SSLError as error:
            _log.warning("a client was refused: %s", error)
        except OSError as error:
            _log.info("a connection has ended: %s", error)
        finally:
            self._links.discard(request)
            with suppress(OSError):
                request.shutdown(socket.SHUT_RDWR)  # which also wakes the thread that reads

    def _serve(self, link: socket.socket) -> None:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        link.settimeout(_GREETING_S)
        call = Call(TlsConnection(link, self._context))
        link.settimeout(None)
        for message in self._conversation(map(ChaincodeMessage.FromString, call.receive())):
            call.send(message.SerializeToString())
        call.finish()
        # Closing with data unread would reset the connection, and the client might lose the end.
        link.settimeout(_GREETING_S)
        link.shutdown(socket.SHUT_WR)
        while link.recv(4096):
            pass
