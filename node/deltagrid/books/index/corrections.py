"""The entries that corrections make, in the index."""

import sqlite3
from collections.abc import Mapping
from typing import NamedTuple

from deltagrid_chaincode.books import Account, BookedCorrection, MemberCorrection

from .hours import Totals
from .schema import pack, unpack

__all__ = ["CorrectionRow", "read_corrections", "write_correction"]


class CorrectionRow(NamedTuple):
    """A correction's entry, its transaction, and what it adds to the savings from shifting."""

    entry: BookedCorrection
    transaction_id: str
    shifted_pico: Mapping[int, int]

    def totals(self, member: int) -> Totals:
        """What it adds to a member's totals."""
        change = self.entry.changes.get(member, MemberCorrection())
        money = Account(
            local_cost_pico=change.local_cost_pico, grid_cost_pico=change.grid_cost_pico
        )
        alone_pico = change.unshared_pico + self.shifted_pico.get(member, 0)
        return Totals(money, alone_pico, unshared_pico=change.unshared_pico)


def write_correction(connection: sqlite3.Connection, row: CorrectionRow) -> None:
    entry = row.entry._asdict() | {"changes": list(row.entry.changes.items()), "price_changes": []}
    packed = pack([entry, row.transaction_id, list(row.shifted_pico.items())])
    connection.execute("INSERT INTO corrections VALUES (?)", (packed,))


def read_corrections(connection: sqlite3.Connection) -> list[CorrectionRow]:
    """Every entry, oldest first, without its changes of prices. A ledger has few."""
    rows = []
    for (packed,) in connection.execute("SELECT entry FROM corrections ORDER BY rowid"):
        entry, transaction_id, shifted = unpack(packed)
        entry["changes"] = {member: MemberCorrection(*each) for member, each in entry["changes"]}
        rows.append(CorrectionRow(BookedCorrection(**entry), transaction_id, dict(shifted)))
    return rows
