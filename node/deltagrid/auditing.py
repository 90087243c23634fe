"""Statements and rounds from a verified ledger, for a period in the community's local time."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.queries import cause_name
from deltagrid_chaincode.roster import NEVER, Roster
from deltagrid_chaincode.rounds import describe_refused
from deltagrid_network.audit.replay import Replay, Step
from deltagrid_network.audit.statement import Statement

from .errors import InputError
from .files.times import local_text, seconds_at
from .local_time import local_day

__all__ = ["read_rounds", "read_statement", "statement_table"]

_COLUMNS = {
    "cost": "Cost",
    "local_bought_kwh": "Bought locally",
    "local_sold_kwh": "Sold locally",
    "grid_bought_kwh": "From grid",
    "grid_sold_kwh": "To grid",
}
_COLUMNS_IF_ANY = {"estimated_kwh": "Estimated", "late_kwh": "Late", "waiting_kwh": "Waiting"}


def read_statement(
    ledger: Path, member_id: str | None, start: str | None, until: str | None
) -> dict[str, Any]:
    replay, steps, period = _open(ledger, start, until)
    statement = Statement(period.start, period.stop)
    for step in steps:
        statement.add(step.outcome)
    roster = replay.roster
    first_slot = period.start if start else roster.charter.first_slot
    end_slot = period.stop if until else max(replay.last_round.slot, first_slot)
    first_slot = min(first_slot, end_slot)
    return {
        "name": roster.charter.name,
        "currency": roster.charter.currency,
        "synthetic": roster.charter.synthetic,
        "from": _time(first_slot, roster),
        "until": _time(end_slot, roster),
        "blocks": replay.blocks,
        "head": replay.head.hex(),
        "members": [
            {"member": roster.member_ids[member]} | statement.line(member, replay)
            for member in _chosen(roster, member_id)
        ],
    }


def statement_table(lines: list[dict[str, str]]) -> tuple[list[str], list[list[str]]]:
    """A header and rows, with a total if there are several."""
    columns = _COLUMNS | {
        key: title
        for key, title in _COLUMNS_IF_ANY.items()
        if any(float(line[key]) for line in lines)
    }
    rows = [(line["member"], [float(line[key]) for key in columns]) for line in lines]
    if len(rows) > 1:
        rows.append(("Total", list(map(sum, zip(*(row for _, row in rows), strict=True)))))
    return ["Member", *columns.values()], [
        [name, f"{cost:z.4f}", *(f"{energy:.3f}" for energy in energies)]
        for name, (cost, *energies) in rows
    ]


def read_rounds(
    ledger: Path, member_id: str | None, start: str | None, until: str | None
) -> list[dict[str, Any]]:
    replay, steps, period = _open(ledger, start, until)
    found = [
        {"block": block.number, "transaction": transaction.id}
        | _describe(outcome.event.round, replay.roster)
        | {"settled_slots": sum(not billed.late for billed in outcome.billed)}
        for block, transaction, outcome in steps
        if outcome.event.round.number and outcome.event.round.slot in period
    ]
    leaders = {replay.roster.member_ids[member] for member in _chosen(replay.roster, member_id)}
    return [entry for entry in found if entry["leader"] in leaders]


def _describe(result: pb.RoundResult, roster: Roster) -> dict[str, Any]:
    names = roster.member_ids
    return {
        "round": result.number,
        "time": _time(result.slot, roster),
        "leader": names[result.leader],
        "cause": cause_name(result.cause),
        "absent": [
            names[member]
            for member, present in enumerate(result.present)
            if not present and roster.join_slots[member] < result.slot < roster.leave_slots[member]
        ],
        "orders_w": {names[member]: w for member, w in enumerate(result.order_w) if w},
        "refused": [describe_refused(refused, roster) for refused in result.refused],
    }


def _open(
    ledger: Path, start: str | None, until: str | None
) -> tuple[Replay, Iterator[Step], range]:
    """The charter comes first, since it says what local time and a slot are."""
    replay = Replay()
    steps = replay.run(ledger)
    founding = next(steps)
    first_slot = _slot_at("--from", start, replay.roster) if start else 0
    end_slot = _slot_at("--until", until, replay.roster) if until else NEVER
    if end_slot <= first_slot:
        raise InputError(f"--until {until}: it must be later than --from {start}")
    return replay, chain([founding], steps), range(first_slot, end_slot)


def _slot_at(option: str, text: str, roster: Roster) -> int:
    zone, seconds = ZoneInfo(roster.charter.timezone), roster.slot_seconds
    first_day = local_day(roster.charter.first_slot * seconds, zone).date
    try:
        return seconds_at(text, first_day, zone) // seconds
    except ValueError as error:
        raise InputError(f"{option} {text}: {error}") from None


def _chosen(roster: Roster, member_id: str | None) -> range:
    if member_id is None:
        return range(len(roster))
    if member_id not in roster.member_ids:
        known = ", ".join(roster.member_ids[:20])
        raise InputError(f"--member {member_id}: there is no such member; they are {known}")
    return range(number := roster.number(member_id), number + 1)


def _time(slot: int, roster: Roster) -> str:
    return local_text(slot * roster.slot_seconds, ZoneInfo(roster.charter.timezone))
