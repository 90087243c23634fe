"""The one reader of tables: it finds the header, the times and the columns that are wanted.

What the cells mean is left to `columns.py`.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ..model.errors import InputError
from ..model.wording import quoted
from .header import ANY_UNIT, find_header
from .layout import Layout
from .limits import MAX_COLUMNS
from .registers import find_registers, listed
from .rows import DATE, TIME, Register, Row, Table, heading_key
from .shapes import reshaped
from .time_places import with_times
from .units import UNITS
from .vocabulary import meaning_of

__all__ = ["DATE", "TIME", "NoTableError", "Row", "Table", "heading_key", "open_table"]


class NoTableError(InputError):
    """A file in which no header was found."""


def open_table(path: Path, names: Collection[str], layout: Layout | None = None) -> Table:
    """Find the header, which is the early row that has the most of `names`.

    `TIME` finds the times under any heading, and a `DATE` column beside them. With it, the table
    may have any of the shapes in `shapes.py`, and a name may be that of a register.
    """
    keys = {heading_key(name) for name in names}
    if layout and layout.time_column:
        keys.add(heading_key(layout.time_column))
    header = find_header(path, keys, layout)
    if header is None:
        expected = ",".join(islice(names, 3)) + (",..." if len(names) not in (2, 3) else "")
        raise NoTableError(f"{path}: found no header row such as {quoted(expected)}")
    headings = [cell.strip() for cell in header.row.cells]
    while not headings[-1]:
        headings.pop()
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"{path}: has over {MAX_COLUMNS:,} columns; split it")
    table = Table(
        path, header.delimiter, header.row.line, tuple(headings), {}, layout, header.sheet
    )
    table = replace(table, above=header.above)
    if TIME in names:
        table = _with_titles(reshaped(table))
    table.places.update(_match_headings(table, names))
    if table.reshape is None:
        table = _with_units(table, names)
    if TIME not in names:
        return table
    table = with_times(table)
    return _with_registers(table, names) if TIME in table.places and len(names) > 1 else table


def _with_titles(table: Table) -> Table:
    """Tell equal headings apart by the titles above them."""
    counts = Counter(filter(None, table.headings))
    twins = [place for place, heading in enumerate(table.headings) if counts[heading] > 1]
    for row in reversed(table.above) if twins and not table.reshape else ():
        titles = {place: row[place].strip() for place in twins if place < len(row)}
        if len(set(filter(None, titles.values()))) > 1:
            headings = (f"{titles.get(n, '')} {h}".strip() for n, h in enumerate(table.headings))
            return replace(table, headings=tuple(headings))
    return table


def _with_registers(table: Table, names: Collection[str]) -> Table:
    """Find the names that are registers, and refuse to read a column that mixes several."""
    registers = find_registers(table)
    if not registers:
        return table
    columns = [name for name in names if name != TIME and name in table.places]
    values = [name for name in columns if table.kinds[table.places[name]] == "number"]
    if values and len(registers) > 1:
        cause = (
            f"it mixes several series, since the file has rows for each of "
            f"{listed(register.name for register in registers)}; keep one"
        )
        if table.layout and len({register.meters for register in registers}) > 1:
            cause += ", or set meter_id"
        elif table.layout:
            cause += ", or name them in its place, or read the file as a meter file"
        raise table.error(cause, table.header_line, values[0])
    if columns:
        return replace(table, only=registers[0]) if len(registers) == 1 else table
    taken = {*table.places.values(), *registers[0].places}
    numbers = [
        place
        for place, kind in enumerate(table.kinds)
        if kind == "number"
        and place not in taken
        and not meaning_of(table.headings[place]).is_other
    ]
    headings, places, found = list(table.headings), dict(table.places), {}
    by_name = _registers_by_name(registers) if len(numbers) == 1 else {}
    for name in names:
        if name != TIME and (register := by_name.get(heading_key(name))):
            found[name] = replace(table, only=register), numbers[0]
            places[name] = len(headings)
            headings.append(f"{name} {register.unit}".strip())
    return replace(table, headings=tuple(headings), places=places, registers=found)


def _registers_by_name(registers: list[Register]) -> dict[str, Register]:
    """A register is known by its name, and by any cell that all its rows have, and no others."""
    owners: dict[str, list[Register]] = {}
    for register in registers:
        cells = set.intersection(*(set(key) for key in register.keys))
        for key in {heading_key(text) for text in (register.name, *cells)}:
            owners.setdefault(key, []).append(register)
    return {key: found[0] for key, found in owners.items() if len(found) == 1}


def _with_units(table: Table, names: Collection[str]) -> Table:
    """Take in a row of units under the header. They complete a heading, or must agree with it."""
    with closing(table.all_rows()) as rows:
        row = next((row for row in islice(rows, 5) if any(map(str.strip, row.cells))), None)
    if row is None or any(re.match(r"\s*[-+.,]?\d", cell) for cell in row.cells):
        return table
    units = [heading_key(cell) for cell in row.cells]
    if not any(map(ANY_UNIT.fullmatch, units)) or any(":" in u and u[-1].isdigit() for u in units):
        return table
    headings = list(table.headings)
    for place, (heading, unit) in enumerate(zip(table.headings, units, strict=False)):
        key = heading_key(heading)
        if unit in ("utc", "gmt") or (unit in UNITS and not ANY_UNIT.fullmatch(key)):
            headings[place] = f"{heading} {unit}"
        elif unit and ANY_UNIT.fullmatch(key) and place in table.places.values():
            is_price = key.endswith("_per_kwh") and re.fullmatch(r"(eur|usd|gbp|[€$£])/kwh", unit)
            if not (is_price or key.endswith("_" + unit)):
                cause = f"the unit {quoted(row.cells[place])} is not the one in the heading"
                raise table.error(cause, row.line, heading)
    table = replace(table, headings=tuple(headings), units_line=row.line)
    table.places.update(_match_headings(table, names))
    return table


def _match_headings(table: Table, names: Collection[str]) -> Iterator[tuple[str, int]]:
    places_per_key: dict[str, list[int]] = {}
    for place, heading in enumerate(table.headings):
        places_per_key.setdefault(heading_key(heading), []).append(place)
    names_per_key = Counter(map(heading_key, names))
    for name in names:
        key = heading_key(name)
        places = places_per_key.get(key, [])
        if names_per_key[key] > 1:  # members "A" and "a": only the exact spelling tells them apart
            places = [place for place in places if table.headings[place] == name]
        if len(places) > 1:
            cause = f"it appears twice, as columns {places[0] + 1} and {places[1] + 1}"
            raise table.error(cause, table.header_line, name)
        if places:
            yield name, places[0]
