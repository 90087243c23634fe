"""A statement as a table, CSV, JSON or a page to print."""

import csv
import io
from pathlib import Path
from typing import Any

from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.units import MILLIWH_PER_KWH, PICO_PER_UNIT, decimal_text

from ...files.csv_text import text_cell
from .corrections import CorrectionLine
from .figures import Line, Statement, slot_text

__all__ = [
    "as_csv",
    "as_html",
    "as_json",
    "as_table",
    "correction_tables",
    "describe_correction",
    "savings_text",
]

_MONEY = {
    "local_cost": "Neighbours",
    "grid_cost": "Grid",
    "cost": "Bill",
    "cost_unshared": "Unshared",
    "cost_alone": "Alone",
}
_ENERGY = {
    "local_bought_kwh": "Bought locally",
    "local_sold_kwh": "Sold locally",
    "grid_bought_kwh": "From grid",
    "grid_sold_kwh": "To grid",
}
_LATER_COLUMNS = ("cost_unshared", "corrections", "correction_reasons")
_IRREGULAR = {"estimated_kwh": "Estimated", "late_kwh": "Late", "waiting_kwh": "Waiting"}


def _exact(line: Line) -> dict[str, str]:
    return line.totals.account.as_text() | {
        "cost_alone": decimal_text(line.totals.alone_pico, PICO_PER_UNIT),
        "waiting_kwh": decimal_text(line.totals.waiting_milliwh, MILLIWH_PER_KWH),
        "unreported_slots": str(line.unreported_slots),
        "cost_unshared": decimal_text(line.totals.unshared_pico, PICO_PER_UNIT),
    }


def _rounded(line: Line) -> dict[str, str]:
    amounts = line.cents._asdict() | {"cost_unshared": line.cents.cost_unshared}
    return {name: decimal_text(cents, 100) for name, cents in amounts.items()}


def _plant(line: Line) -> dict[str, str]:
    return {"plant_revenue": decimal_text(line.plant_cents, 100)}


def _money(statement: Statement) -> dict[str, str]:
    return _MONEY | ({"plant_revenue": "Plant share"} if statement.total.plant_pico else {})


def _amounts(line: Line) -> dict[str, Any]:
    earned = {"plant_revenue": decimal_text(line.plant_pico, PICO_PER_UNIT)}
    return _exact(line) | earned | {"rounded": _rounded(line)}


def _heading(statement: Statement) -> dict[str, Any]:
    roster = statement.roster
    return {
        "name": roster.charter.name,
        "currency": roster.charter.currency,
        "synthetic": roster.charter.synthetic,
        "from": slot_text(roster, statement.slots.start),
        "until": slot_text(roster, statement.slots.stop),
        "blocks": statement.head.number + 1,
        "head": statement.head.hash.hex(),
    }


def savings_text(sharing_cents: int, shifting_cents: int, currency: str) -> str:
    """Both savings in words, kept apart."""

    def saved(cents: int, hedge: str = "") -> str:
        verb = "cost" if cents < 0 else "saved"
        return f"{verb} {hedge}{decimal_text(abs(cents), 100)} {currency}"

    shifting = f" Shifting loads {saved(shifting_cents, 'an estimated ')}."
    return f"Sharing {saved(sharing_cents)}.{shifting if shifting_cents else ''}"


def describe_correction(line: CorrectionLine, roster: Roster) -> dict[str, Any]:
    """A correction's line for JSON, in exact decimals."""
    change = line.change
    return {
        "member": roster.member_ids[line.member],
        "number": line.number,
        "kind": line.kind,
        "reason": line.reason,
        "from": slot_text(roster, line.slots.start),
        "until": slot_text(roster, line.slots.stop),
        "booked": slot_text(roster, line.booked_slot),
        "cost": decimal_text(change.cost_pico, PICO_PER_UNIT),
        "local_cost": decimal_text(change.local_cost_pico, PICO_PER_UNIT),
        "grid_cost": decimal_text(change.grid_cost_pico, PICO_PER_UNIT),
        "import_kwh": decimal_text(change.import_milliwh, MILLIWH_PER_KWH),
        "export_kwh": decimal_text(change.export_milliwh, MILLIWH_PER_KWH),
        "rounded": {"cost": decimal_text(line.cents, 100)},
    }


def correction_tables(statement: Statement) -> dict[str, tuple[list[str], list[list[str]]]]:
    """By caption, a header and a row for each correction and member. The last cell is a number."""
    roster, header = statement.roster, ["Member", "Correction", "Reason", "Amount"]
    groups = {
        "Corrections that these bills include": statement.corrections,
        "Corrections of this period that later bills include": statement.later_corrections,
    }
    return {
        caption: (
            header,
            [[roster.member_ids[line.member], *_correction_cells(line, roster)] for line in lines],
        )
        for caption, lines in groups.items()
        if lines
    }


def _correction_cells(line: CorrectionLine, roster: Roster) -> list[str]:
    ends = line.slots.start, line.slots.stop
    start, until = (slot_text(roster, slot)[:16].replace("T", " ") for slot in ends)
    energy = {"import": line.change.import_milliwh, "export": line.change.export_milliwh}
    what = [f"{way} {each / MILLIWH_PER_KWH:+.3f} kWh" for way, each in energy.items() if each]
    title = f"No. {line.number}: {', '.join(what) or line.kind}, {start} to {until}"
    # A reason must not be able to steer a terminal.
    reason = "".join(letter if letter.isprintable() else " " for letter in line.reason)
    return [title, reason, decimal_text(line.cents, 100)]


def _corrections_of(statement: Statement, member: str) -> dict[str, str]:
    roster = statement.roster
    lines = [c for c in statement.corrections if roster.member_ids[c.member] == member]
    notes = ("{}: {} ({})".format(*_correction_cells(line, roster)) for line in lines)
    total = decimal_text(sum(line.cents for line in lines), 100)
    return {"corrections": total, "correction_reasons": "; ".join(notes)}


def as_json(statement: Statement) -> dict[str, Any]:
    """The statement for JSON. Amounts are exact decimal strings; `rounded` has them to the cent."""
    members = [{"member": line.member, **_amounts(line)} for line in statement.lines]
    total = _amounts(statement.total)
    booked, later = (
        [describe_correction(line, statement.roster) for line in lines]
        for lines in (statement.corrections, statement.later_corrections)
    )
    corrections = {"corrections": booked, "later_corrections": later}
    return _heading(statement) | {"members": members, "total": total} | corrections


def as_csv(statement: Statement) -> str:
    """The statement as CSV: a row for each member, and no total for a spreadsheet to sum again."""
    heading = _heading(statement)
    rows = [
        {"member": text_cell(line.member), "from": heading["from"], "until": heading["until"]}
        | {"currency": text_cell(heading["currency"])}
        | _exact(line)
        | _rounded(line)
        | {"cost_exact": _exact(line)["cost"], "head": heading["head"]}
        | _plant(line)
        | _corrections_of(statement, line.member)
        for line in statement.lines
    ]
    columns = sorted(rows[0], key=_LATER_COLUMNS.__contains__)
    writer = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _cells(statement: Statement, columns: dict[str, str]) -> tuple[list[str], list[list[str]]]:
    rows = []
    for line in (*statement.lines, *([statement.total] if len(statement.lines) > 1 else [])):
        cells = {name: f"{float(amount):.3f}" for name, amount in _exact(line).items()}
        cells |= _rounded(line) | _plant(line)
        rows.append([line.member, *(cells[name] for name in columns)])
    return ["Member", *columns.values()], rows


def as_table(statement: Statement) -> tuple[list[str], list[list[str]]]:
    """A header and rows. Columns of irregular energy appear only if there is any."""
    total = _exact(statement.total)
    irregular = {name: title for name, title in _IRREGULAR.items() if float(total[name])}
    return _cells(statement, _money(statement) | _ENERGY | irregular)


def as_html(statement: Statement) -> str:
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    cents, currency = statement.total.cents, statement.roster.charter.currency
    return environment.get_template("statement.html").render(
        heading=_heading(statement),
        timezone=statement.roster.charter.timezone,
        lines=statement.lines,
        money=_cells(statement, _money(statement)),
        savings=savings_text(cents.sharing_saved, cents.shifting_saved, currency),
        corrections=correction_tables(statement),
        energy=_cells(statement, _ENERGY | _IRREGULAR),
    )
