"""Answers for the audit commands, from a ledger that has just been verified."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from deltagrid_chaincode.queries import cause_name
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.rounds import describe_refused

from ..model.errors import InputError
from .index.follower import Follower
from .index.reader import Index, RoundRow, open_index
from .statements.figures import slot_text

__all__ = ["describe_round", "member_number", "verified_index"]


@contextmanager
def verified_index(ledger: Path) -> Iterator[Index]:
    """Verify a ledger, and yield a temporary index of it. Raises AuditError or LedgerError."""
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "index")
        with closing(Follower(ledger, path)) as follower:
            follower.catch_up()
        with open_index(path) as index:
            yield index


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
