"""A TLS connection that one thread reads while others write, which an SSLSocket does not allow."""

import socket
import ssl
import threading
from contextlib import suppress

__all__ = ["TlsConnection"]

_CHUNK_BYTES = 2**16


class TlsConnection:
    """The server's end of a connection. Every method raises OSError once it is broken."""

    def __init__(self, link: socket.socket, context: ssl.SSLContext) -> None:
        self._link = link
        self._from_link, self._to_link = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._from_link, self._to_link, server_side=True)
        self._lock = threading.Lock()

    def read(self) -> bytes:
        """Wait for some bytes. The first call also makes the handshake."""
        taken = b""
        while not taken:
            if not (received := self._link.recv(_CHUNK_BYTES)):
                raise ConnectionError("the connection was closed")
            with self._lock:
                self._from_link.write(received)
                try:
                    with suppress(ssl.SSLWantReadError):
                        while decrypted := self._tls.read(_CHUNK_BYTES):
                            taken += decrypted
                finally:  # a refused handshake has an alert to send
                    self._flush()
        return taken

    def write(self, data: bytes) -> None:
        with self._lock:
            self._tls.write(data)
            self._flush()

    def _flush(self) -> None:
        if self._to_link.pending:
            self._link.sendall(self._to_link.read())
