"""GOOSE (IEC 61850-8-1) on a raw socket of a named interface.

A frame is small enough to build and parse in Python, which keeps frames that anyone on the link
can send away from the library's C parser.
"""

import ctypes
import logging
import os
import socket
import struct
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress

from . import _sockets
from ._frames import GooseMessage, decode_frame, encode_frame
from .errors import Iec61850Error
from .values import Value

__all__ = ["GooseMessage", "GoosePublisher", "GooseSubscriber", "can_use_goose", "mac_bytes"]

_log = logging.getLogger(__name__)

_ETHERTYPE = 0x88B8
_VLAN_TAG = 0x8100
_LEAST_REPEATS = 3  # of the last change before a publisher closes, since any frame may be lost
_MIN_FRAME_BYTES, _MAX_FRAME_BYTES = 64, 1518
_MIN_TIME_TO_LIVE_MS = 100  # a subscriber in Python cannot keep a shorter watch
_SOL_PACKET, _ADD_MEMBERSHIP, _ONE_GROUP, _EVERY_GROUP, _SO_ATTACH_FILTER = 263, 1, 0, 2, 26


def can_use_goose() -> bool:
    """Whether this process has CAP_NET_RAW."""
    try:
        socket.socket(socket.AF_PACKET, socket.SOCK_RAW).close()
    except (OSError, AttributeError):
        return False
    return True


def mac_bytes(mac: str) -> bytes:
    with suppress(ValueError):
        if len(address := bytes.fromhex(mac.replace("-", "").replace(":", ""))) == 6:
            return address
    raise ValueError(f"must be a MAC address, such as 01-0C-CD-01-00-01, not {mac!r}")


class GoosePublisher(AbstractContextManager["GoosePublisher"]):
    """Sends each change at once, then again at intervals that double up to a heartbeat.

    Silent until the first `publish`. Raises Iec61850Error if it cannot use the interface.
    """

    def __init__(
        self,
        interface: str,
        *,
        control: str,
        data_set: str,
        app_id: int,
        mac: str,
        go_id: str = "",
        revision: int = 1,
        first_repeat_s: float = 0.004,
        heartbeat_s: float = 1,
        vlan_id: int = 0,
        vlan_priority: int = 4,
    ) -> None:
        if not (0 <= vlan_id < 0xFFF and 0 <= vlan_priority < 8):
            raise ValueError("a VLAN has an id from 0 to 4094, and a priority from 0 to 7")
        destination = mac_bytes(mac)
        self._message = GooseMessage(
            control, data_set, go_id or control, app_id, revision, 0, 0, 0, 0, False, ()
        )
        self._first_repeat_s, self._heartbeat_s = min(first_repeat_s, heartbeat_s), heartbeat_s
        self._interval_s = heartbeat_s
        self._due_s: float | None = None
        self._closed = False
        self._changed = threading.Condition()
        self._socket = _open(interface, 0)
        source = self._socket.getsockname()[4].ljust(6, b"\0")[:6]
        tag = struct.pack(">HHH", _VLAN_TAG, vlan_priority << 13 | vlan_id, _ETHERTYPE)
        self._header = destination + source + tag
        self._interface = interface
        self._thread = threading.Thread(target=self._repeat, name=f"goose {control}", daemon=True)
        self._thread.start()

    def publish(
        self, values: Sequence[Value], *, time_s: float | None = None, test: bool = False
    ) -> int:
        """Send new values, and return their state number (stNum).

        If the link is down it raises Iec61850Error, and keeps trying. Each value is sent as its
        Python type says: a float as FLOAT32, a Timestamp as one.
        """
        with self._changed:
            if self._closed:
                raise Iec61850Error(self._interface, "closed")
            message = self._message._replace(
                st_num=_following(self._message.st_num),
                sq_num=0,
                time_s=time.time() if time_s is None else time_s,
                test=test,
                values=tuple(values),
            )
            try:
                self._send(message, self._first_repeat_s)
            except OSError as error:
                raise Iec61850Error(self._interface, str(error.strerror).lower()) from None
            finally:
                self._changed.notify()
            return message.st_num

    def close(self) -> None:
        """Stop sending. A change that has only just been published is first repeated."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()
        self._socket.close()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, message: GooseMessage, interval_s: float) -> None:
        time_to_live_ms = max(round(3000 * interval_s), _MIN_TIME_TO_LIVE_MS)
        frame = self._header + encode_frame(message._replace(time_to_live_ms=time_to_live_ms))
        if len(frame) > _MAX_FRAME_BYTES:
            raise ValueError("the values do not fit one frame")
        self._message, self._interval_s = message, interval_s
        self._due_s = time.monotonic() + interval_s
        self._socket.send(frame.ljust(_MIN_FRAME_BYTES, b"\0"))

    def _repeat(self) -> None:
        with self._changed:
            while not self._closed or (self._due_s and self._message.sq_num < _LEAST_REPEATS):
                wait_s = None if self._due_s is None else self._due_s - time.monotonic()
                if wait_s is None or wait_s > 0:
                    self._changed.wait(wait_s)
                    continue
                message = self._message._replace(sq_num=_following(self._message.sq_num))
                with suppress(OSError):  # the link may come back
                    self._send(message, min(2 * self._interval_s, self._heartbeat_s))


class GooseSubscriber(AbstractContextManager["GooseSubscriber"]):
    """Gives `on_message` every well-formed frame that matches, repeats included, on its own thread.

    Anyone on the link can send one: judging replays, age and time to live is left to the caller.
    It hears from the moment it is made. Raises Iec61850Error if it cannot use the interface.
    """

    def __init__(
        self,
        interface: str,
        on_message: Callable[[GooseMessage], None],
        *,
        control: str | None = None,
        app_id: int | None = None,
        mac: str | None = None,
    ) -> None:
        self._on_message = on_message
        self._control, self._app_id = control, app_id
        self._destination = mac_bytes(mac) if mac else b""
        self._socket = _open(interface, _ETHERTYPE)
        kind, size = (_ONE_GROUP, 6) if mac else (_EVERY_GROUP, 0)
        index = socket.if_nametoindex(interface)
        membership = struct.pack("iHH8s", index, kind, size, self._destination)
        self._socket.setsockopt(_SOL_PACKET, _ADD_MEMBERSHIP, membership)
        if app_id is not None:
            _pass_only(self._socket, app_id)
        self._closed = False
        self._lock = threading.Lock()
        self._wake = os.eventfd(0, os.EFD_CLOEXEC)
        self._thread = threading.Thread(target=self._run, name=f"goose on {interface}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._lock:
            if not self._closed:
                self._closed = True
                os.eventfd_write(self._wake, 1)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        while not self._closed:
            _sockets.wait([self._socket, self._wake], [], 3600)
            try:
                frame = self._socket.recv(_MAX_FRAME_BYTES)
                message = decode_frame(frame[14:])  # the kernel has taken off any VLAN tag
            except (OSError, ValueError):
                continue
            if (
                frame.startswith(self._destination)
                and self._control in (None, message.control)
                and self._app_id in (None, message.app_id)
            ):
                try:
                    self._on_message(message)
                except Exception:
                    _log.exception("a GOOSE handler failed")
        with self._lock:
            self._socket.close()
            os.close(self._wake)


def _open(interface: str, ethertype: int) -> socket.socket:
    try:
        socket.if_nametoindex(interface)  # an empty name would mean all of them
    except (OSError, ValueError):
        raise Iec61850Error(repr(interface), "no such network interface") from None
    try:
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    except PermissionError:
        raise Iec61850Error(interface, "GOOSE needs CAP_NET_RAW") from None
    raw.bind((interface, ethertype))
    raw.setblocking(False)
    return raw


def _pass_only(raw: socket.socket, app_id: int) -> None:
    """Make the kernel drop frames with another APPID, so that they do not wake us."""
    load_app_id, skip_unless, accept, drop = (0x28, 0, 0, 14), (0x15, 0, 1, app_id), 0xFFFF, 0
    steps = load_app_id, skip_unless, (0x06, 0, 0, accept), (0x06, 0, 0, drop)
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    described = struct.pack("HP", len(steps), ctypes.addressof(program))
    raw.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, described)


def _following(number: int) -> int:
    return number % (2**32 - 1) + 1  # rolls over to 1
