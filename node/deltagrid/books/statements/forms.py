"""A statement as a table, CSV, JSON or a page to print."""

import csv
import io
from pathlib import Path
from typing import Any

from deltagrid_chaincode.units import MILLIWH_PER_KWH, PICO_PER_UNIT, decimal_text

from ...files.csv_text import text_cell
from .figures import Line, Statement, slot_text

__all__ = ["as_csv", "as_html", "as_json", "as_table"]

_MONEY = {"local_cost": "Neighbours", "grid_cost": "Grid", "cost": "Bill", "cost_alone": "Alone"}
_ENERGY = {
    "local_bought_kwh": "Bought locally",
    "local_sold_kwh": "Sold locally",
    "grid_bought_kwh": "From grid",
    "grid_sold_kwh": "To grid",
}
_IRREGULAR = {"estimated_kwh": "Estimated", "late_kwh": "Late", "waiting_kwh": "Waiting"}


def _exact(line: Line) -> dict[str, str]:
    return line.totals.account.as_text() | {
        "cost_alone": decimal_text(line.totals.alone_pico, PICO_PER_UNIT),
        "waiting_kwh": decimal_text(line.totals.waiting_milliwh, MILLIWH_PER_KWH),
        "unreported_slots": str(line.unreported_slots),
    }


def _rounded(line: Line) -> dict[str, str]:
    return {name: decimal_text(cents, 100) for name, cents in line.cents._asdict().items()}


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


def as_json(statement: Statement) -> dict[str, Any]:
    """The statement for JSON. Amounts are exact decimal strings; `rounded` has them to the cent."""
    members = [{"member": line.member, **_amounts(line)} for line in statement.lines]
    total = _amounts(statement.total)
    return _heading(statement) | {"members": members, "total": total}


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
        for line in statement.lines
    ]
    writer = csv.DictWriter(text := io.StringIO(), rows[0], lineterminator="\n")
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
    return environment.get_template("statement.html").render(
        heading=_heading(statement),
        timezone=statement.roster.charter.timezone,
        lines=statement.lines,
        money=_cells(statement, _money(statement)),
        energy=_cells(statement, _ENERGY | _IRREGULAR),
    )
