"""Opening the ledger that a node's settings name."""

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from deltagrid_network.embedded import EmbeddedLedger
from deltagrid_network.fabric.lifetimes import Lifetime
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.keys import read_signing_key
from deltagrid_network.ledger import Committed, Ledger, LedgerError, UnavailableError

from .credentials import unreadable_as_bad_input
from .settings import LedgerSettings

__all__ = ["FollowingLedger", "open_ledger"]

_log = logging.getLogger(__name__)


def open_ledger(settings: LedgerSettings) -> Ledger:
    """Open the Fabric ledger or the embedded one. Raises InputError or LedgerError."""
    if settings.profile:
        from deltagrid_network.fabric.ledger import FabricLedger

        return FabricLedger(Profile.read(settings.profile))
    assert settings.file and settings.key
    with unreadable_as_bad_input():
        key = read_signing_key(settings.key)
    return EmbeddedLedger(settings.file, key, durable=settings.durable)


class FollowingLedger:
    """A Ledger that is opened anew when its profile or the client's certificate changes.

    Calls that are under way end on the old connections, which are closed after the last of them.
    """

    def __init__(
        self, settings: LedgerSettings, opener: Callable[[LedgerSettings], Ledger] = open_ledger
    ) -> None:
        self._settings, self._open = settings, opener
        self._lock = threading.Lock()
        self._calls: Counter[Ledger] = Counter()
        self._source = self._read_source()  # first, so that a change meanwhile is noticed
        self._ledger: Ledger | None = opener(settings)

    def refresh(self) -> None:
        """Take up any change. While the files are missing or damaged, the old ones stay in use."""
        if (source := self._read_source()) in (None, self._source):
            return
        with suppress(LedgerError):
            spare: Ledger | None = self._open(self._settings)
            with self._lock:
                if self._ledger:
                    self._source, self._ledger, spare = source, spare, self._ledger
                if spare and spare not in self._calls:
                    spare.close()
            _log.info("now using the changed connection profile or client certificate")

    def submit(self, function: str, payload: bytes) -> Committed:
        with self._current() as ledger:
            return ledger.submit(function, payload)

    def evaluate(self, name: str, *arguments: str) -> bytes:
        with self._current() as ledger:
            return ledger.evaluate(name, *arguments)

    def events(self, after_block: int, wait_s: float = 0) -> list[Committed]:
        with self._current() as ledger:
            return ledger.events(after_block, wait_s)

    def height(self) -> int:
        with self._current() as ledger:
            return ledger.height()

    def close(self) -> None:
        with self._lock:
            ledger, self._ledger = self._ledger, None
            if ledger and ledger not in self._calls:
                ledger.close()

    def _read_source(self) -> tuple[bytes, bytes] | None:
        with suppress(LedgerError, OSError, ValueError):
            if path := self._settings.profile:
                text, certificate = path.read_bytes(), Profile.read(path).signer.certificate_pem
                Lifetime.of(certificate)
                return text, certificate
        return None

    @contextmanager
    def _current(self) -> Iterator[Ledger]:
        with self._lock:
            if (ledger := self._ledger) is None:
                raise UnavailableError("the ledger has been closed")
            self._calls[ledger] += 1
        try:
            yield ledger
        finally:
            with self._lock:
                self._calls[ledger] -= 1
                if not self._calls[ledger]:
                    del self._calls[ledger]
                    if ledger is not self._ledger:
                        ledger.close()
