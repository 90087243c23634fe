"""Taking turns to write an index, and removing one."""

import fcntl
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from deltagrid_network.embedded.storage import journal_files

from ...model.errors import InputError

__all__ = ["remove_index", "turn_to_write"]

_log = logging.getLogger(__name__)

_RETRY_S = 0.05
_TRIES_BEFORE_NOTICE = 60


@contextmanager
def turn_to_write(path: Path, stop: threading.Event | None = None) -> Iterator[bool]:
    """Wait until nothing else writes this index. Yields False if `stop` was set instead."""
    stop, tries = stop or threading.Event(), 0
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = path.with_name(f"{path.name}.lock").open("a")
    except OSError as error:
        raise InputError(f"{path}: cannot be used as an index: {error}") from None
    with lock:
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_held = True
            except BlockingIOError:
                is_held = False
            if is_held or stop.wait(_RETRY_S):
                break
            if (tries := tries + 1) == _TRIES_BEFORE_NOTICE:
                _log.warning("waiting for another program, which is indexing the same ledger")
        yield is_held


def remove_index(path: Path) -> None:
    """Delete an index. It must be the caller's turn to write."""
    for file in (*journal_files(path), path):
        file.unlink(missing_ok=True)
