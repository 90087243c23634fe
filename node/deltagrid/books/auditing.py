"""Answers for the audit commands, from the index of a verified ledger."""

import hashlib
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from deltagrid_chaincode.queries import cause_name
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.rounds import describe_refused
from deltagrid_network.audit.replay import Progress, open_chain

from ..model.errors import InputError
from .index.checksums import DamagedIndexError
from .index.follower import Follower
from .index.locking import remove_index, turn_to_write
from .index.reader import Index, NotIndexedError, RoundRow, open_index
from .index.schema import is_damage
from .statements.figures import slot_text

__all__ = [
    "describe_round",
    "forget_index",
    "fresh_index",
    "kept_index",
    "member_number",
    "verified_index",
]


@contextmanager
def kept_index(ledger: Path) -> Iterator[Path]:
    """Where a ledger's index is: in the user's cache, or a temporary folder if that is shut."""
    try:
        path = _cached_path(ledger)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)  # it holds every home's readings
        is_writable = all(os.access(p, os.W_OK) for p in (path.parent, path) if p.exists())
        if is_writable and not (link := path.with_suffix(".ledger")).is_symlink():
            _drop_orphans(path.parent)
            with suppress(OSError):  # another command was first, or the disk has no links
                link.symlink_to(ledger.resolve())
    except (OSError, RuntimeError):  # the latter, if the user has no home folder
        is_writable = False
    if is_writable:
        yield path
        return
    with TemporaryDirectory() as scratch:
        yield Path(scratch, "index")


def forget_index(ledger: Path) -> None:
    """Drop a ledger's kept index, so that the next command verifies all of it."""
    with suppress(OSError, RuntimeError, InputError):
        if (path := _cached_path(ledger)).exists():
            with turn_to_write(path):
                remove_index(path)


def _drop_orphans(folder: Path) -> None:
    """Delete the indexes of ledgers that are gone, unless they are being written."""
    at_once = threading.Event()
    at_once.set()
    for link in folder.glob("*.ledger"):
        with suppress(OSError, InputError):
            if link.exists():
                continue
            with turn_to_write(path := link.with_suffix(".sqlite"), at_once) as is_free:
                if is_free:
                    remove_index(path)
                    link.unlink()
                    path.with_suffix(".sqlite.lock").unlink()


@contextmanager
def fresh_index(ledger: Path, progress: Progress | None = None) -> Iterator[Index]:
    """Verify a whole ledger, and yield a temporary index of it, which rests on no earlier check."""
    with TemporaryDirectory() as scratch:
        with closing(Follower(ledger, path := Path(scratch, "index"))) as follower:
            follower.catch_up(progress=progress)
        with open_index(path) as index:
            yield index


def _cached_path(ledger: Path) -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))  # XDG says to ignore a relative one
    folder = (cache if cache.is_absolute() else Path.home() / ".cache") / "deltagrid" / "index"
    return folder / f"{hashlib.sha256(bytes(ledger.resolve())).hexdigest()[:16]}.sqlite"


@contextmanager
def verified_index(ledger: Path, progress: Progress | None = None) -> Iterator[Index]:
    """Verify the blocks that a ledger's kept index lacks, and yield that index.

    Raises AuditError or LedgerError. If a question finds the index damaged, it is dropped, and
    DamagedIndexError is raised. Asking again then builds a new one.
    """
    if not ledger.is_file():
        open_chain(ledger)  # it raises the error, before an index is made for nothing
    with kept_index(ledger) as path, ExitStack() as stack:
        follower = stack.enter_context(closing(Follower(ledger, path, is_ours=True)))
        try:
            follower.catch_up(progress=progress)
            index = stack.enter_context(open_index(path))
            if not follower.vouches_for(index):
                raise NotIndexedError
            yield index
        except NotIndexedError:
            raise DamagedIndexError(f"{path}: another program has just replaced it") from None
        except Exception as error:
            if isinstance(error, sqlite3.OperationalError) and not is_damage(error):
                raise OSError(f"{path}: the index cannot be kept here: {error}") from None
            if not is_damage(error):
                raise
            stack.close()
            forget_index(ledger)
            raise DamagedIndexError(f"{path} was damaged, and has been removed: {error}") from None


def member_number(roster: Roster, member_id: str | None) -> int | None:
    if member_id is not None and member_id not in roster.member_ids:
        known = ", ".join(roster.member_ids[:20])
        raise InputError(f"--member {member_id}: there is no such member; they are {known}")
    return None if member_id is None else roster.number(member_id)


def describe_round(row: RoundRow, roster: Roster) -> dict[str, Any]:
    names, result = roster.member_ids, row.result
    return {
        "round": result.number,
        "block": row.block,
        "transaction": row.transaction_id,
        "time": slot_text(roster, result.slot),
        "leader": names[result.leader],
        "cause": cause_name(result.cause),
        "absent": [
            names[member]
            for member, present in enumerate(result.present)
            if not present and roster.join_slots[member] < result.slot < roster.leave_slots[member]
        ],
        "settled_slots": len(row.settled_slots),
        "orders_w": {names[member]: w for member, w in enumerate(result.order_w) if w},
        "battery_orders_w": {names[m]: w for m, w in enumerate(result.battery_order_w) if w},
        "refused": [describe_refused(refused, roster) for refused in result.refused],
    }
