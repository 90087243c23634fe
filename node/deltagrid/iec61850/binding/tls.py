"""Mutual TLS, by Python's ssl module in front of the library.

The library's own TLS takes 47 ms a connection, prints to stdout, and fixes whom it trusts at start.
"""

import hashlib
import os
import socket
import ssl
from collections.abc import Mapping
from functools import cached_property, lru_cache

__all__ = ["AuthorityTls", "Relay", "Tls", "certificate_der"]

_CHUNK_BYTES = 16_384
# IEC 62351-4 requires only the last of these, so some devices have no other.
_DEVICE_CIPHERS = "ECDHE+AESGCM:ECDHE+CHACHA20:DHE+AESGCM:AES128-GCM-SHA256:AES128-SHA256:!aNULL"


@lru_cache(maxsize=1024)
def certificate_der(pem: bytes) -> bytes:
    """Convert PEM to DER. Raises ValueError unless it is one certificate that TLS can use."""
    try:
        der = ssl.PEM_cert_to_DER_cert(pem.decode().strip())
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=der)
    except (ValueError, ssl.SSLError):
        raise ValueError("not a certificate in PEM form") from None
    return der


class Tls:
    """Our certificate and key, and by name the only certificates that a peer may show.

    Raises ValueError if one of `trusted` is not a certificate, or if two names share one.
    """

    is_pinned = True  # a peer's certificate says exactly who it is

    def __init__(self, certificate_pem: bytes, key_pem: bytes, trusted: Mapping[str, bytes]):
        self._own_pem = certificate_pem + b"\n" + key_pem
        self._names: dict[bytes, str] = {}
        for name, pem in trusted.items():
            der = certificate_der(pem)
            if self._names.setdefault(der, name) != name:
                raise ValueError(f"{self._names[der]} and {name} have the same certificate")

    def name_of(self, certificate_der: bytes | None) -> str | None:
        """The name under which exactly this certificate is trusted, or None.

        The handshake also accepts a certificate that a trusted one has signed. This check does not.
        """
        return self._names.get(certificate_der or b"")

    @cached_property
    def client_context(self) -> ssl.SSLContext:
        return self._context(ssl.PROTOCOL_TLS_CLIENT)

    @cached_property
    def server_context(self) -> ssl.SSLContext:
        context = self._context(ssl.PROTOCOL_TLS_SERVER)
        context.num_tickets = 0
        return context

    def _context(self, protocol: ssl._SSLMethod) -> ssl.SSLContext:
        context = ssl.SSLContext(protocol)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.options |= ssl.OP_NO_TICKET | ssl.OP_NO_RENEGOTIATION
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # a pinned one needs no issuer
        if self._names:
            context.load_verify_locations(cadata=b"".join(self._names))
        if self._own_pem.strip() or self.is_pinned:
            self._load_own(context)
        return context

    def _load_own(self, context: ssl.SSLContext) -> None:
        # ssl loads keys from files only; this one never reaches a disk.
        with os.fdopen(os.memfd_create("identity"), "wb", buffering=0) as file:
            file.write(self._own_pem)
            try:
                context.load_cert_chain(f"/proc/self/fd/{file.fileno()}", password=b"")
            except ssl.SSLError:
                raise ValueError("our certificate and key are not a pair in PEM form") from None


class AuthorityTls(Tls):
    """TLS that trusts some certificates, and all that they have signed, whatever name they bear.

    Our own certificate and key may be empty, for a server that does not ask for them. Raises
    ValueError if `authorities_pem` holds no certificate.
    """

    is_pinned = False

    def __init__(self, certificate_pem: bytes, key_pem: bytes, authorities_pem: bytes):
        super().__init__(certificate_pem, key_pem, {})
        self._authorities = authorities_pem.decode("ascii", errors="ignore")
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=self._authorities)
        except (ValueError, ssl.SSLError):
            raise ValueError("holds no certificate in PEM form") from None

    def name_of(self, certificate_der: bytes | None) -> str | None:
        """The fingerprint of a certificate that the handshake has accepted."""
        return hashlib.sha256(certificate_der).hexdigest() if certificate_der else None

    def _context(self, protocol: ssl._SSLMethod) -> ssl.SSLContext:
        context = super()._context(protocol)
        context.load_verify_locations(cadata=self._authorities)
        context.set_ciphers(_DEVICE_CIPHERS)
        return context


class Relay:
    """Carries bytes between a TLS connection and the library's plain one, and never waits.

    It reads from one side only when the other has taken everything, which bounds its memory.
    """

    def __init__(self, secure: ssl.SSLSocket, plain: socket.socket) -> None:
        self._sockets = secure, plain
        self._unsent = [b"", b""]  # for each socket
        secure.setblocking(False)
        plain.setblocking(False)

    def wanted(self) -> tuple[list[socket.socket], list[socket.socket]]:
        """The sockets to wait on until they can be read, and written."""
        sides = list(enumerate(self._sockets))
        return (
            [connection for side, connection in sides if not self._unsent[1 - side]],
            [connection for side, connection in sides if self._unsent[side]],
        )

    def carry(self, ready: Mapping[int, int]) -> None:
        """Serve the descriptors that are ready. Raises OSError once either side has closed."""
        for side, source in enumerate(self._sockets):
            other = 1 - side
            try:
                if not self._unsent[other] and source.fileno() in ready:
                    # A whole TLS record fits, so nothing stays in ssl's buffer where poll is blind.
                    self._unsent[other] = source.recv(_CHUNK_BYTES)
                    if not self._unsent[other]:
                        raise ConnectionError("connection lost")
                if unsent := self._unsent[other]:
                    self._unsent[other] = unsent[self._sockets[other].send(unsent) :]
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                pass
