"""The one association with a device, which its reads and its commands share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from deltagrid_network.addresses import Address

from ...iec61850.binding import Client, Iec61850Error
from ..driver import DeviceError

__all__ = ["Connection"]


class Connection:
    """The MMS connection to one device, which is opened when it is needed."""

    def __init__(self, address: Address, timeout_s: float) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._client: Client | None = None
        self._closed = False

    @contextmanager
    def client(self) -> Iterator[Client]:
        """Lend a connected client, and connect again if the last connection was lost.

        A failure inside the block becomes a DeviceError that names the address.
        """
        try:
            client = self._connected()
        except Iec61850Error as error:
            raise DeviceError(f"{self._address}: {error.cause}") from None
        try:
            yield client
        except (Iec61850Error, ValueError) as error:
            raise DeviceError(f"{self._address}: {error}") from None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop()

    def _connected(self) -> Client:
        timeout_s = self._timeout_s
        if not self._lock.acquire(timeout=timeout_s):
            raise Iec61850Error(str(self._address), "timed out")
        try:
            if self._closed:
                raise Iec61850Error(str(self._address), "closed")
            if self._client is None or not self._client.connected:
                self._drop()
                self._client = Client(
                    self._address, connect_timeout_s=timeout_s, request_timeout_s=timeout_s
                )
            return self._client
        finally:
            self._lock.release()

    def _drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.close()
