"""The index behind the pages, and the thread that keeps it current."""

import logging
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..books.index.follower import Follower, Verification
from ..books.index.reader import Index, NotIndexedError, open_index
from ..books.index.schema import is_damage

__all__ = ["Source", "UnavailableError"]

_log = logging.getLogger(__name__)

_RETRY_S = 60
_JOIN_S = 5


class UnavailableError(Exception):
    """There are no figures that may be shown. The message says why."""


class Source:
    """Follows a ledger in the background, and opens its index for the pages.

    `is_ours` is the Follower's.
    """

    def __init__(self, ledger_path: Path, index_path: Path, *, is_ours: bool = False) -> None:
        self._is_ours = is_ours
        self._ledger_path = ledger_path
        self._index_path = index_path
        self._follower: Follower | None = None
        self._problem: str | None = None

    @property
    def verification(self) -> Verification:
        state = self._follower.verification if self._follower else Verification("verifying", 0)
        if self._problem and state.state != "failed":
            return Verification("unreachable", state.blocks, self._problem)
        return state

    @contextmanager
    def following(self, poll_s: float) -> Iterator[None]:
        stop = threading.Event()
        thread = threading.Thread(target=self._follow, args=(stop, poll_s), daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(_JOIN_S)

    @contextmanager
    def index(self) -> Iterator[Index]:
        """Open a view of the index. Raises UnavailableError if no figures may be shown."""
        if self.verification.state == "failed":
            raise UnavailableError("No figures are shown from a ledger that fails verification.")
        if not (follower := self._follower):
            raise UnavailableError("The index is not open yet.")
        head = follower.head
        try:
            with open_index(self._index_path) as index:
                if not follower.vouches_for(index, head):
                    raise NotIndexedError
                yield index
        except NotIndexedError:
            raise UnavailableError("No block has been verified yet.") from None
        except (sqlite3.Error, zlib.error) as error:
            if is_damage(error):
                follower.report_damage()
            raise UnavailableError(f"The index cannot be read: {error}") from None

    def _follow(self, stop: threading.Event, poll_s: float) -> None:
        while not stop.is_set():
            try:
                follower = Follower(self._ledger_path, self._index_path, is_ours=self._is_ours)
                with closing(follower):
                    self._follower, self._problem = follower, None
                    follower.follow(stop, poll_s)
                return
            except Exception as error:  # a full disk or a broken index must not stop a node
                _log.warning("cannot index the ledger; trying again in a minute: %s", error)
                self._problem = str(error) or type(error).__name__
                stop.wait(_RETRY_S)
