"""Commands that check and query a ledger. Every answer comes from verified blocks."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ParamSpec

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
    progress_bar,
    warn,
)
from .reconcile import reconcile

if TYPE_CHECKING:
    from ..books.index.reader import Index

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


_Arguments = ParamSpec("_Arguments")


def _reads_index(command: Callable[_Arguments, None]) -> Callable[_Arguments, None]:
    """Run a command once more if its index proves damaged. It must not have printed by then."""

    @wraps(command)
    def run(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> None:
        from ..books.index.checksums import DamagedIndexError

        try:
            command(*arguments, **options)
        except DamagedIndexError as error:
            warn(error)
            try:
                command(*arguments, **options)
            except DamagedIndexError as again:
                fail(again, FAILED)

    return run


@contextmanager
def _verifying() -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes a count of blocks and their total, and draws the progress."""
    with ExitStack() as stack:
        advance = None

        def show(done: int, total: int) -> None:
            nonlocal advance
            advance = advance or stack.enter_context(progress_bar("Verifying", total - done + 1))
            advance()

        yield show


@contextmanager
def _index_of(ledger: Path) -> Iterator["Index"]:
    from ..books.auditing import verified_index

    with _verifying() as progress, verified_index(ledger, progress) as index:
        yield index


def _wrong_corrections(ledger: Path) -> list[str]:
    """The contract takes a correction's quantities on trust, so they need a pass of their own."""
    from ..books.auditing import fresh_index
    from ..books.corrections import mismatched_corrections

    with _verifying() as progress, fresh_index(ledger, progress) as index:
        return mismatched_corrections(index)


def _block_hash(flag: str, text: str) -> bytes:
    if not re.fullmatch("[0-9a-fA-F]{64}", text.strip()):
        raise InputError(f"{flag} {text}: a block's hash is 64 hexadecimal digits")
    return bytes.fromhex(text.strip())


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
    includes: Annotated[
        list[str] | None, option("HASH", "Some block must have this hash. You may repeat it.")
    ] = None,
) -> None:
    """Check the whole chain and every signature, and replay the contract.

    A hash from a source that you trust catches a ledger that was cut short, or another ledger
    altogether. Give a statement's or a page's hash to --includes, which accepts later blocks too.
    """
    from deltagrid_network.audit.chain import AuditError
    from deltagrid_network.audit.replay import Replay, UnexpectedLedgerError

    head = None if expect_head is None else _block_hash("--expect-head", expect_head)
    hashes = [_block_hash("--includes", text) for text in includes or ()]
    replay = Replay()
    try:
        with _verifying() as progress:
            steps = replay.run(ledger, head, includes=hashes, progress=progress)
            readings = sum(len(step.outcome.recorded) for step in steps)
        wrong = _wrong_corrections(ledger) if replay.roster.corrections else []
    except AuditError as error:
        if not isinstance(error, UnexpectedLedgerError):
            from ..books.auditing import forget_index

            forget_index(ledger)
        if json:
            print_json({"verified": False, "block": error.block, "problem": error.problem})
        fail(f"{ledger} does not verify: {error}", FAILED)
    roster, rounds = replay.roster, replay.last_round.number
    if wrong:
        problem = f"every block passes, but {'; '.join(wrong)}"
        if json:
            print_json({"verified": False, "block": None, "problem": problem})
        fail(f"{ledger} does not verify: {problem}", FAILED)
    if json:
        print_json(
            {
                "verified": True,
                "blocks": replay.blocks,
                "rounds": rounds,
                "readings": readings,
                "valid_transactions": replay.valid_transactions,
                "invalid_transactions": replay.invalid_transactions,
                "passed_over_transactions": replay.passed_over.total,
                "passed_over": replay.passed_over.as_json(),
                "corrections": len(roster.corrections),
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
    for line in replay.passed_over.as_lines():
        print(line)
    if not (head or hashes):
        print("To rule out missing last blocks, give another member's head to --includes.")


@app.command()
@_reads_index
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
    from ..books.auditing import member_number
    from ..books.statements.forms import correction_tables, savings_text

    with _index_of(ledger) as index:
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
        cents = found.total.cents
        print(f"\n{savings_text(cents.sharing_saved, cents.shifting_saved, answer['currency'])}")
        for caption, table in correction_tables(found).items():
            print(f"\n{caption}:")
            print_table(*table, text_columns=3)
        for line in found.lines:
            if line.unreported_slots:
                print(f"{line.member}'s bill lacks {line.unreported_slots} unreported slots.")
        print(
            f"\nVerified up to block {answer['blocks'] - 1}, trusting the index for blocks that "
            "passed before. To check them all:\n"
            f"deltagrid audit verify {shlex.quote(str(ledger))} --includes {answer['head']}"
        )


@app.command()
@_reads_index
def rounds(
    ledger: LedgerArgument,
    member: Annotated[str | None, option("ID", "Show only rounds that this member led.")] = None,
    start: _From = None,
    until: _Until = None,
    json: JsonFlag = False,
) -> None:
    """List the rounds: who led each and why, who was absent, and the orders."""
    from ..books.auditing import describe_round, member_number
    from ..books.statements import period_slots

    with _index_of(ledger) as index:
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
@_reads_index
def plant(
    ledger: LedgerArgument, start: _From = None, until: _Until = None, json: JsonFlag = False
) -> None:
    """Show what the plant promised and delivered, and each member's share of its revenue."""
    from dataclasses import asdict, astuple

    from ..books.statements import period_slots
    from ..books.statements.plant import plant_statement

    with _index_of(ledger) as index:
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


app.command()(_reads_index(reconcile))
