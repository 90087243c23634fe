"""Price files as their publishers write them, recognised by content."""

import csv
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path

from ...model.errors import InputError
from ..text import read_lines
from ..workbook import is_workbook
from .awattar import is_awattar, read_awattar
from .entsoe_csv import is_entsoe_header, read_entsoe_csv
from .entsoe_xml import read_entsoe_xml
from .esios import is_esios_header, read_esios_csv, read_esios_json
from .marginalpdbc import is_marginalpdbc, read_marginalpdbc
from .omie import is_omie, read_omie
from .price_table import Hints, first_rows, price_columns, read_price_table
from .price_units import is_same_currency, price_unit, words_of
from .published import PRICE_ZONES, PriceZone, Published, in_order
from .zones import ZoneError, zone_name, zones_at

__all__ = ["is_price_file", "join_published", "read_published"]

_HEAD_LINES = 50
_MAX_CHARACTERS = 64 << 20
_MARKS = ('"marketprice"', '"indicator"', '"PVPC"', "_MarketDocument")  # of JSON and XML
_HOME_UNITS = {"w", "kw", "wh", "kwh"}


def is_price_file(path: Path) -> bool:
    """Whether a file is a publisher's, or a table of prices that holds no home's energy.

    Only its first lines are looked at, so reading it may still fail.
    """
    with suppress(InputError):
        head = _head(path)
        if (text := "".join(head).lstrip()).startswith(("{", "[", "<")):
            return any(mark in text for mark in _MARKS)
        if any(is_omie(line) or is_marginalpdbc(line) or is_esios_header(line) for line in head):
            return True
        rows = first_rows(path)
        cells = [cell for row in rows for cell in row]
        has_energy = any(_HOME_UNITS & set(words_of(c)) for c in cells if not price_unit(c))
        if any(map(is_entsoe_header, rows)):
            return True
        if any(map(price_unit, cells)) and not has_energy:
            with suppress(InputError):  # such as several columns of prices
                return price_columns(path, Hints()) is not None
            return True
    return False


def read_published(path: Path, zone: str | None, timezone: str | None = None) -> Published | None:
    """Read a file from ENTSO-E, OMIE, ESIOS or aWATTar; None if it is in none of their formats.

    With no `zone`, the time zone chooses among those that the file has.
    """
    try:
        head, rows = _head(path), first_rows(path)
    except InputError:
        return None  # the table reader says what is wrong
    text, zone = "".join(head).lstrip(), zone and zone_name(zone)
    try:
        if text.startswith("<"):
            published = read_entsoe_xml("".join(_all_lines(path)), zone, timezone)
        elif text.startswith(("{", "[")):
            if is_awattar(text := "".join(_all_lines(path))):
                published = read_awattar(text, zone)
            else:
                published = _iberian(lambda name: read_esios_json(text, name), zone, timezone)
        elif any(map(is_omie, head)):
            published = _iberian(lambda name: read_omie(_all_lines(path), name), zone, timezone)
        elif any(map(is_marginalpdbc, head)):
            lines = _all_lines(path)
            published = _iberian(lambda name: read_marginalpdbc(lines, name), zone, timezone)
        elif any(map(is_esios_header, head)):
            _all_lines(path)
            published = _iberian(lambda name: read_esios_csv(path, name), zone, timezone)
        elif header := next(filter(is_entsoe_header, rows), None):
            if head:
                _all_lines(path)
            published = read_entsoe_csv(path, header, zone, timezone)
        else:
            return None
        return published._replace(spans=in_order(published.spans))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def join_published(
    paths: Sequence[Path], zone: str | None, timezone: str | None = None, hints: Hints | None = None
) -> Published:
    """Join files of one price series, in any order. They may overlap where they agree."""
    parts = [_one_series(path, zone, timezone, hints or Hints()) for path in paths]
    first, zones = parts[0], {part.zone for part in parts} - {""}
    for path, part in zip(paths, parts, strict=True):
        if (
            part.series != first.series
            or not is_same_currency(part.currency, first.currency)
            or (len(zones) > 1 and part.zone != first.zone)
        ):
            raise InputError(
                f"{path}: holds {part.title}, but {paths[0]} holds {first.title}; "
                "import them separately"
            )
    try:
        spans = in_order([span for part in parts for span in part.spans])
    except ValueError as error:
        raise InputError(f"{paths[-1]}: with the files before it, {error}") from None
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    return first._replace(spans=spans, notes=tuple(notes))


def _one_series(path: Path, zone: str | None, timezone: str | None, hints: Hints) -> Published:
    if published := read_published(path, zone, timezone):
        if hints.column or hints.unit:
            raise InputError(f"{path}: is {published.series}, which takes no --column or --unit")
        return published
    if (columns := read_price_table(path, timezone, hints)) is None:
        raise InputError(
            f"{path}: is not a price file from ENTSO-E, OMIE, ESIOS or aWATTar, and no heading "
            'names a price such as "Price (EUR/MWh)"; for another table, give --column and --unit'
        )
    if len(columns) > 1:
        raise InputError(f"{path}: holds a buy and a sell price; choose one with --column")
    return columns.popitem()[1]


def _iberian(
    read: Callable[[PriceZone], Published], zone: str | None, timezone: str | None
) -> Published:
    """Read the zone that was asked for; or else the time zone's, or failing that the mainland's."""
    wanted = [zone] if zone else [*zones_at(timezone)[:1], "peninsula"]
    error = ZoneError(f"holds prices for Spain or Portugal, and none for the zone {zone}")
    for name in (known for each in wanted for known in PRICE_ZONES if known == each):
        try:
            published = read(name)
        except ZoneError as lacking:
            error = lacking
        else:
            return published._replace(zone=name, is_wholesale=published.side is None)
    raise error


def _head(path: Path) -> list[str]:
    if is_workbook(path):
        return []
    with closing(read_lines(path)) as lines:
        return list(islice(lines, _HEAD_LINES))


def _all_lines(path: Path) -> list[str]:
    lines, characters = [], 0
    for line in read_lines(path):
        characters += len(line) + 16  # so that empty lines count too
        if characters > _MAX_CHARACTERS:
            raise InputError(f"{path}: holds over {_MAX_CHARACTERS >> 20} MB of text; split it")
        lines.append(line)
    return lines
