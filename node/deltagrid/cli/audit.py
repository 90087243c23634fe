"""Commands that check and query a ledger. Every answer comes from a wholly verified one."""

import re
from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ..model.errors import InputError
from .console import (
    FAILED,
    JsonFlag,
    LedgerArgument,
    argument,
    fail,
    new_app,
    option,
    print_document,
    print_json,
    print_table,
)
from .reconcile import reconcile

__all__ = ["app"]

app = new_app("Check a ledger, and read bills and rounds from it.")

_Member = Annotated[str | None, option("ID", "Show only this member.")]
_From = Annotated[
    str | None, option("TIME", "Start at this local month, date or ISO time.", "--from")
]
_Until = Annotated[str | None, option("TIME", "End just before this month, date or time.")]


class _Form(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"
    HTML = "html"


@app.command()
def export(
    profile: Annotated[Path, argument("PROFILE", "Use a member's or an auditor's profile.")],
    out: Annotated[Path, option("FILE", "Write this file, or extend an earlier export.")],
    json: JsonFlag = False,
) -> None:
    """Save a Fabric network's blocks, to check them offline."""
    from deltagrid_network.fabric.export import export_blocks
    from deltagrid_network.fabric.ledger import FabricLedger
    from deltagrid_network.fabric.profile import Profile

    with closing(FabricLedger(Profile.read(profile))) as ledger:
        blocks, new_blocks, head = export_blocks(ledger, out)
    if json:
        print_json({"blocks": blocks, "new_blocks": new_blocks, "head": head.hex()})
        return
    print(f"{out} holds {blocks} blocks, {new_blocks} of them new.\nHead: {head.hex()}")


@app.command()
def verify(
    ledger: LedgerArgument,
    expect_head: Annotated[
        str | None, option("HASH", "The last block must have this hash.")
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Check the chain and every signature, and replay the contract.

    Take --expect-head from a source that you trust. It catches a ledger that was cut short, or
    another ledger altogether.
    """
    from deltagrid_network.audit.chain import AuditError
    from deltagrid_network.audit.replay import Replay

    if expect_head is not None and not re.fullmatch("[0-9a-fA-F]{64}", expect_head.strip()):
        raise InputError(f"--expect-head {expect_head}: a block's hash is 64 hexadecimal digits")
    replay = Replay()
    try:
        steps = replay.run(ledger, bytes.fromhex(expect_head) if expect_head else None)
        readings = sum(len(step.outcome.recorded) for step in steps)
    except AuditError as error:
        if json:
            print_json({"verified": False, "block": error.block, "problem": error.problem})
        fail(f"{ledger} does not verify: {error}", FAILED)
    roster, rounds = replay.roster, replay.last_round.number
    if json:
        print_json(
            {
                "verified": True,
                "blocks": replay.blocks,
                "rounds": rounds,
                "readings": readings,
                "valid_transactions": replay.valid_transactions,
                "invalid_transactions": replay.invalid_transactions,
                "community": roster.id.hex(),
                "genesis": replay.genesis.hex(),
                "head": replay.head.hex(),
            }
        )
        return
    print(
        f"Verified {roster.charter.name}: {replay.blocks} blocks, {rounds} rounds, "
        f"{readings} signed readings.\n"
        f"Transactions: {replay.valid_transactions} valid, {replay.invalid_transactions} invalid\n"
        f"Community: {roster.id.hex()}\n"
        f"Genesis:   {replay.genesis.hex()}\n"
        f"Head:      {replay.head.hex()}"
    )
    if expect_head is None:
        print("To rule out missing last blocks, compare the head with another member's.")


@app.command()
def statement(
    ledger: LedgerArgument,
    member: _Member = None,
    start: _From = None,
    until: _Until = None,
    form: Annotated[_Form, typer.Option("--format", help="Print in this form.")] = _Form.TABLE,
    json: JsonFlag = False,
) -> None:
    """Show what each member owes, and for which energy.

    The form html is a page to print.
    """
    from ..books import statements
    from ..books.auditing import member_number, verified_index

    with verified_index(ledger) as index:
        slots = statements.period_slots(index.roster, start, until)
        found = statements.build_statement(index, slots, member_number(index.roster, member))
    answer = statements.as_json(found)
    if json or form is _Form.JSON:
        print_json(answer)
    elif form is not _Form.TABLE:
        text = statements.as_csv(found) if form is _Form.CSV else statements.as_html(found)
        print_document(text)
    else:
        print(f"{answer['name']}, {answer['from']} to {answer['until']}")
        print(f"Money in {answer['currency']} (a negative amount is received), energy in kWh.\n")
        print_table(*statements.as_table(found))
        for line in found.lines:
            if line.unreported_slots:
                print(f"{line.member}'s bill lacks {line.unreported_slots} unreported slots.")
        print(f"\nVerified up to block {answer['blocks'] - 1}, head {answer['head']}")


@app.command()
def rounds(
    ledger: LedgerArgument,
    member: Annotated[str | None, option("ID", "Show only rounds that this member led.")] = None,
    start: _From = None,
    until: _Until = None,
    json: JsonFlag = False,
) -> None:
    """List the rounds: who led each and why, who was absent, and the orders."""
    from ..books.auditing import describe_round, member_number, verified_index
    from ..books.statements import period_slots

    with verified_index(ledger) as index:
        roster = index.roster
        slots, leader = period_slots(roster, start, until), member_number(roster, member)
        newest_first = index.rounds(slots, limit=index.last_round.number, leader=leader)
    found = [describe_round(row, roster) for row in reversed(newest_first)]
    if json:
        print_json(found)
        return
    header = ("Time", "Leader", "Cause", "Round", "Block", "Absent", "Settled slots", "Ordered kW")
    rows = [
        (
            *(str(entry[key]) for key in ("time", "leader", "cause", "round", "block")),
            str(len(entry["absent"])),
            str(entry["settled_slots"]),
            f"{sum(entry['orders_w'].values()) / 1000:.3f}",
        )
        for entry in found
    ]
    print_table(header, rows, text_columns=3)
    for entry in found:
        for refusal in entry["refused"]:
            print(f"Round {entry['round']}: {refusal}")


@app.command()
def plant(
    ledger: LedgerArgument, start: _From = None, until: _Until = None, json: JsonFlag = False
) -> None:
    """Show what the plant promised and delivered, and each member's share of its revenue."""
    from dataclasses import asdict, astuple

    from ..books.auditing import verified_index
    from ..books.statements import period_slots
    from ..books.statements.plant import plant_statement

    with verified_index(ledger) as index:
        slots, currency = period_slots(index.roster, start, until), index.roster.charter.currency
        found = plant_statement(index.roster, index.plant_rows(slots), index.plant_shares(slots))
    if json:
        print_json(asdict(found))
        return
    print(
        f"Revenue:  {found.revenue} {currency}\n"
        f"Band:     {found.band_held_kw_h} kW h held of {found.band_sold_kw_h} sold\n"
        f"Calls:    {len(found.calls)}, in which batteries moved {found.delivered_kwh} kWh\n"
        f"Schedule: {found.scheduled_kwh} kWh promised, {found.exported_kwh} exported, "
        f"{found.imbalance_kwh} off it slot by slot\n"
    )
    header = "Member", "Share", "For the band", "For calls", "Moved kWh"
    print_table(header, [astuple(share) for share in found.members])


app.command()(reconcile)
