"""The one association with a device, which its reads and its commands share."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from deltagrid_network.addresses import Address

from ...iec61850.binding import Borrowed, Client, Iec61850Error
from ...iec61850.security import REJECTION_ADVICE, Login
from ...model.errors import InputError
from ..driver import DeviceError

__all__ = ["Connection"]

_log = logging.getLogger(__name__)


class Connection:
    """The MMS connection to one device, which is opened when it is needed.

    `read_login` is called for each attempt, so a new password or certificate needs no restart.
    """

    def __init__(
        self, address: Address, timeout_s: float, read_login: Callable[[], Login] = Login
    ) -> None:
        self.latest: Client | None = None  # it may have lost its connection
        self._address = address
        self._timeout_s = timeout_s
        self._read_login = read_login
        self._lock = threading.Lock()
        self._borrowed: Borrowed = {}
        self._closed = False

    @contextmanager
    def client(self) -> Iterator[Client]:
        """Lend a connected client, and connect again if the last connection was lost.

        A failure inside the block becomes a DeviceError that names the address.
        """
        try:
            client = self._connected()
        except InputError as error:
            raise DeviceError(str(error)) from None
        except Iec61850Error as error:
            advice = REJECTION_ADVICE.get(error.cause, "")
            raise DeviceError(f"{self._address}: {error.cause}{advice}") from None
        try:
            yield client
        except (Iec61850Error, ValueError) as error:
            raise DeviceError(f"{self._address}: {error}") from None

    def close(self) -> None:
        """End the connection. If it was lost, one more is made to restore the report blocks."""
        with self._lock:
            self._closed = True
            self._drop()
            if any(self._borrowed.values()):
                with suppress(Iec61850Error, InputError):
                    self._open().close()
            for (block, _), changes in self._borrowed.items():
                if own := ", ".join(f"{name} was {was!r}" for name, (was, _) in changes.items()):
                    _log.warning("%s: could not restore %r (%s)", self._address, block, own)
            self._borrowed.clear()

    def _connected(self) -> Client:
        if not self._lock.acquire(timeout=self._timeout_s):
            raise Iec61850Error(str(self._address), "timed out")
        try:
            if self._closed:
                raise Iec61850Error(str(self._address), "closed")
            if self.latest is None or not self.latest.connected:
                self._drop()
                self.latest = self._open()
            return self.latest
        finally:
            self._lock.release()

    def _open(self) -> Client:
        return self._read_login().connect(self._address, self._timeout_s, self._borrowed)

    def _drop(self) -> None:
        client, self.latest = self.latest, None
        if client:
            client.close()
