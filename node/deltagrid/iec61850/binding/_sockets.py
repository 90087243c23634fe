"""Finding the library's sockets, which it does not hand out.

Left to itself it polls them between sleeps of 10 ms. Knowing the descriptors, we wait on them
ourselves and call it only when it has work.
"""

import ctypes
import os
import select
import socket
from collections.abc import Iterable, Iterator
from contextlib import suppress

__all__ = ["connected_to", "hang_up", "keep_alive", "listening_on", "next_descriptor", "wait"]

_libc = ctypes.PyDLL(None)


def next_descriptor() -> int:
    """The descriptor that the next socket will get, unless another thread is quicker."""
    os.close(descriptor := os.eventfd(0))
    return descriptor


def connected_to(peer: tuple[str, int], local_port: int | None, guess: int) -> int:
    return _find(peer, local_port, guess)


def listening_on(port: int, host: str, guess: int) -> int:
    return _find(None, port, guess, host)


def _find(
    peer: tuple[str, int] | None, local_port: int | None, guess: int, local_host: str | None = None
) -> int:
    for descriptor in _candidates(guess):
        if _address("getpeername", descriptor) == peer:
            host, port = _address("getsockname", descriptor) or (None, None)
            if port and local_port in (None, port) and local_host in (None, host):
                return descriptor
    raise OSError("the library's socket is gone")


def _candidates(guess: int) -> Iterator[int]:
    yield from range(guess, guess + 8)
    yield from map(int, os.listdir("/proc/self/fd"))  # noqa: PTH208


def _address(function: str, descriptor: int) -> tuple[str, int] | None:
    # Not through socket.fromfd: closing a duplicate would drop this process's locks on a file.
    buffer, size = ctypes.create_string_buffer(16), ctypes.c_uint32(16)
    if getattr(_libc, function)(descriptor, buffer, ctypes.byref(size)):
        return None
    if ctypes.c_ushort.from_buffer(buffer).value != socket.AF_INET:
        return None
    return socket.inet_ntoa(buffer.raw[4:8]), int.from_bytes(buffer.raw[2:4])


def keep_alive(connection: socket.socket) -> None:
    """Send at once, and notice a cut link within about ten seconds."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in (
        (socket.TCP_NODELAY, 1),
        (socket.TCP_KEEPIDLE, 5),
        (socket.TCP_KEEPINTVL, 2),
        (socket.TCP_KEEPCNT, 3),
    ):
        connection.setsockopt(socket.IPPROTO_TCP, option, value)


def wait(
    readers: Iterable[socket.socket | int], writers: Iterable[socket.socket], timeout_s: float
) -> dict[int, int]:
    """Wait for descriptors, and return those that are ready. Unlike select, it works above 1023."""
    masks = {r if isinstance(r, int) else r.fileno(): select.POLLIN for r in readers}
    for writer in writers:
        masks[writer.fileno()] = masks.get(writer.fileno(), 0) | select.POLLOUT
    poll = select.poll()
    for descriptor, mask in masks.items():
        poll.register(descriptor, mask)
    return dict(poll.poll(min(max(timeout_s, 0), 3600) * 1000))


def hang_up(connection: socket.socket) -> None:
    """Shut a connection down, which wakes whoever waits on it. Its own thread must close it."""
    with suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # beneath TLS, if there is any
