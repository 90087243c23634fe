"""Saving a channel's blocks to a file, and bringing that file up to date."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ..audit.export_file import append_records, is_export, read_records, write_records
from ..ledger import LedgerError, NotALedgerError
from .audit.blocks import block_hash, check_link, decode_block
from .audit.delivery import delivered_blocks
from .ledger import FabricLedger

__all__ = ["Exported", "export_blocks"]


class Exported(NamedTuple):
    """What an export file holds, and how many of its blocks are new."""

    blocks: int
    new_blocks: int
    head: bytes


def export_blocks(ledger: FabricLedger, path: Path) -> Exported:
    """Save the channel's blocks to a new file, or add the new blocks to an earlier export.

    Only hashes and links are checked. Raises NotALedgerError if `path` holds anything else.
    """
    if not os.path.lexists(path):
        return _create(ledger, path)
    if not is_export(path):
        raise NotALedgerError(f"{path}: exists and is not an export, so it is left as it is")
    with path.open("r+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LedgerError(f"{path}: another export is writing to it") from None
        return _extend(ledger, file)


class _Tip:
    """The end of a chain that is being copied."""

    def __init__(self) -> None:
        self.height = 0
        self.head = b""

    def fetch(self, ledger: FabricLedger, height: int) -> Iterator[bytes]:
        for block in delivered_blocks(ledger, self.height, height):
            self.head = check_link(block, self.height, self.head)
            self.height += 1
            yield block.SerializeToString()


def _create(ledger: FabricLedger, path: Path) -> Exported:
    tip, draft = _Tip(), path.with_name(f".{path.name}.{secrets.token_hex(4)}.new")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise NotALedgerError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        with file:
            write_records(file, tip.fetch(ledger, ledger.height()))
        try:
            os.link(draft, path)  # unlike a rename, it replaces nothing
        except OSError:
            if os.path.lexists(path):
                raise NotALedgerError(f"{path}: appeared meanwhile, and is left as it is") from None
            draft.rename(path)  # a memory stick's file system has no links
    finally:
        draft.unlink(missing_ok=True)
    return Exported(tip.height, tip.height, tip.head)


def _extend(ledger: FabricLedger, file: BinaryIO) -> Exported:
    tip, height, shared_hash = _Tip(), ledger.height(), b""
    for record in read_records(file):
        tip.head = check_link(decode_block(record, tip.height), tip.height, tip.head)
        tip.height += 1
        if tip.height <= height:  # the peer may be behind the file
            shared_hash = tip.head
    saved, shared = tip.height, min(tip.height, height)
    for block in delivered_blocks(ledger, max(shared - 1, 0), shared):
        if block_hash(block) != shared_hash:
            raise NotALedgerError(
                f"{file.name}: is an export of another ledger, so it is left as it is"
            )
    if height > saved:
        append_records(file, saved, tip.fetch(ledger, height))
    return Exported(tip.height, tip.height - saved, tip.head)
