"""The series that a meter file holds, and what their names say about them."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from ..registers import find_registers
from ..rows import Register, Table
from ..shapes import VALUE
from ..units import Unit
from ..vocabulary import Meaning, folded, meaning_of, says, unit_in

__all__ = ["Channel", "Notes", "find_channels", "read_notes"]

_ID = re.compile(r"\b[A-Z]{0,2}\d{10,}[A-Z\d]*\b")
_UNIT_IN_CELL = re.compile(r"(?i)\d ?(k?wh?)$")
_BARE_POWER = re.compile(r"(?i)(?:^|[:=(\[]|\bin )\s*k?w\s*(?:$|[)\]])")


@dataclass(frozen=True)
class Channel:
    """One column of numbers, or one register's rows in it."""

    name: str
    place: int
    register: Register | None
    meaning: Meaning
    unit: Unit | None  # a counter's is given as energy
    meters: tuple[str, ...]
    is_named_counter: bool


class Notes(NamedTuple):
    """What the lines above the header say about the whole file."""

    direction: str | None
    unit: Unit | None
    meters: tuple[str, ...]
    is_electricity: bool


def read_notes(table: Table) -> Notes:
    cells = [cell.strip() for row in table.above for cell in row if 0 < len(cell.strip()) < 200]
    named = [cell for row in table.above for cell in row if not _is_about_file(cell, row)]
    meanings = [m for m in map(meaning_of, named) if m.direction in ("import", "export")]
    best = max((meaning.certainty for meaning in meanings), default=0)
    directions = {meaning.direction for meaning in meanings if meaning.certainty == best}
    units = {unit for cell in cells if (unit := _noted_unit(cell))}
    is_other = any(says(cell, "not_electricity") and len(cell.split()) < 4 for cell in cells)
    return Notes(
        directions.pop() if len(directions) == 1 else None,
        units.pop() if len(units) == 1 else None,
        tuple(dict.fromkeys(_ID.findall(" ".join(cells)))),
        not is_other or any(says(cell, "electricity") for cell in cells),
    )


def find_channels(table: Table, notes: Notes) -> list[Channel]:
    """Every series of numbers in the table, whether it is energy or not."""
    registers = find_registers(table)
    taken = {*table.places.values(), *(registers[0].places if registers else ())}
    places = [
        place
        for place, heading in enumerate(table.headings)
        if place not in taken and _may_hold_values(table, place, heading)
    ]
    if table.reshape and VALUE in table.headings:
        places = [table.headings.index(VALUE)]
    suffixes = {word for register in registers for word in folded(register.text).split()}
    has_suffixes = {"e1", "b1"} <= suffixes
    channels = []
    for register in [*registers] if registers else (None,):
        for place in places:
            heading = table.headings[place]
            text, unit = (register.text, register.unit) if register else ("", "")
            if len(registers) < 2 or register is None:
                name = heading
            else:
                name = register.name if len(places) == 1 else f"{register.name} {heading}"
            cell_unit = _UNIT_IN_CELL.search("".join(table.first_cells(place)[:1]))
            if cell_unit and not unit_in(heading):  # the name must show which unit cells may have
                name, unit = f"{name} {cell_unit[1]}", cell_unit[1]
            meaning = _meaning(heading, text, unit, len(registers) > 1)
            if has_suffixes and not meaning_of(heading).is_other:
                meaning = _by_suffix(text) or meaning
            if heading == table.known.export:
                meaning = Meaning("export", 3)
            meters = (register and register.meters) or tuple(_ID.findall(heading)) or notes.meters
            found = unit_in(unit) or unit_in(heading) or unit_in(text) or notes.unit
            is_counter = says(f"{heading} {text}", "counter")
            channels.append(Channel(name, place, register, meaning, found, meters, is_counter))
    return channels


def _may_hold_values(table: Table, place: int, heading: str) -> bool:
    """A column that is named as energy counts whatever it holds, so that its faults are told."""
    kind = table.kinds[place]
    if kind == "number":
        return bool(heading)
    if kind == "empty":
        return bool(unit_in(heading) or meaning_of(heading).direction or says(heading, "value"))
    return kind == "text" and bool(unit_in(heading) or folded(heading) == "state")


def _meaning(heading: str, text: str, unit: str, several: bool) -> Meaning:
    """The meaning of a register's rows in a column."""
    column, register = meaning_of(heading), meaning_of(text)
    if column.is_other or register.is_other or meaning_of(unit).is_other:
        return Meaning(is_other=True)
    first, second = (register, column) if several else (column, register)
    best = second if second.certainty > first.certainty else first
    return best._replace(part=f"{column.part} {register.part}".strip())


def _by_suffix(text: str) -> Meaning | None:
    """In Australia, registers E1 and E2 are import, and B1 and B2 export, whatever their title."""
    suffix = re.search(r"\b[eb]\d\b", folded(text))
    return suffix and Meaning("import" if "e" in suffix[0] else "export", 3, part=suffix[0])


def _is_about_file(cell: str, row: list[str]) -> bool:
    """Whether "export" means the download here, as in "Data export", and not the direction."""
    is_direction = unit_in(cell) or says(" ".join(row), "register") or "active" in folded(cell)
    return "export" in folded(cell) and not is_direction


def _noted_unit(cell: str) -> Unit | None:
    unit = None if meaning_of(cell).is_other else unit_in(cell)
    # A lone W may be part of an address.
    return None if unit and unit.kind == "power" and not _BARE_POWER.search(cell) else unit
