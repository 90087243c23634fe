"""One file of prices in any format, checked against the community that it is for."""

from pathlib import Path

from deltagrid_chaincode.units import MICRO_PER_UNIT

from ..model.errors import InputError
from .columns import TIME, Quantity, read_time_series, require_columns
from .community import Community
from .publishers import read_published
from .publishers.price_table import Hints, first_rows, read_price_table
from .publishers.price_units import is_same_currency
from .publishers.published import Published
from .publishers.spans import SIDES, Side, Span, row_spans
from .publishers.zones import is_foreign
from .table import heading_key, open_table
from .tariff import MAX_PRICE_PER_KWH

__all__ = ["read_price_series", "wholesale_doubt", "zone_doubt"]

_ONE_PRICE = "price_per_kwh"
_BOTH_PRICES = ["buy_per_kwh", "sell_per_kwh"]
_PRICE = Quantity(
    MICRO_PER_UNIT, -MAX_PRICE_PER_KWH, MAX_PRICE_PER_KWH, f"within {MAX_PRICE_PER_KWH} of zero"
)

_BySide = dict[Side | None, Published]


def read_price_series(path: Path, community: Community, side: Side | None = None) -> _BySide:
    """Read a file's series by side. A single one is under `side`, or else the one it names."""
    if published := read_published(path, community.tariff.stated_zone, community.timezone):
        found: _BySide = {published.side: published}
    else:
        found = _any_table(path, community, side) or _own_table(path, community, side)
    for series in found.values():
        if not is_same_currency(series.currency, community.currency):
            name = "euros" if series.currency == "EUR" else series.currency
            raise InputError(f"{path}: is in {name}, but the currency is {community.currency}")
    if side is None or len(found) > 1:
        return found
    named, series = found.popitem()
    if named not in (None, side):
        raise InputError(
            f"{path}: {series.series} is a {named} price, not a {side} price; "
            "if that is meant, convert it with `deltagrid prices import`"
        )
    return {side: series}


def wholesale_doubt(series: Published, side: Side | None, community: Community) -> str | None:
    """A warning if a market's price would be billed as it is. Sellers are often paid just that."""
    if side != "buy" or not series.is_wholesale or community.tariff.states_buy_additions():
        return None
    return (
        "this wholesale price is used as the buy price with nothing on top, so costs and savings "
        "are too low; add your fees and taxes as tariff.buy_surcharge_per_kwh and "
        "tariff.buy_tax_percent, or set the first to 0 if there are none"
    )


def zone_doubt(series: Published, community: Community) -> str | None:
    """A warning if the prices are another country's, and the tariff has not asked for them."""
    if community.tariff.stated_zone or not is_foreign(series.zone, community.timezone):
        return None
    return (
        f"these prices are for the zone {series.zone}, but the time zone is {community.timezone}; "
        f'if they are the right ones, set tariff.zone = "{series.zone}"'
    )


def _any_table(path: Path, community: Community, side: Side | None) -> _BySide | None:
    """A table with other headings than ours, or with the columns that the tariff names."""
    tariff = community.tariff
    hints = Hints(unit=tariff.unit, currency=community.currency)
    stated = zip(SIDES, (tariff.buy_column, tariff.sell_column), strict=True)
    if columns := {key: column for key, column in stated if column and side in (None, key)}:
        return {
            key: series
            for key, column in columns.items()
            for series in (
                read_price_table(path, community.timezone, hints._replace(column=column)) or {}
            ).values()
        }
    keys = {heading_key(cell) for row in first_rows(path) for cell in row}
    if keys & {_ONE_PRICE, *_BOTH_PRICES}:
        return None
    return read_price_table(path, community.timezone, hints)


def _own_table(path: Path, community: Community, side: Side | None) -> _BySide:
    table = open_table(path, [TIME, *_BOTH_PRICES, _ONE_PRICE])
    columns: dict[Side | None, str] = dict(zip(SIDES, _BOTH_PRICES, strict=True))
    found = {key: name for key, name in columns.items() if name in table.places}
    if not found and (side or _ONE_PRICE in table.places):
        columns = {side: _ONE_PRICE}
    elif side and list(found) == [side]:
        columns = found
    require_columns(table, [TIME, *columns.values()])
    series = read_time_series(table, community.zone, list(columns.values()), _PRICE)
    times, notes = list(row_spans(series.seconds, community.zone)), series.warnings
    if unit := community.tariff.unit:
        notes = (*notes, f'is read as its headings say, per kWh, and not by tariff.unit = "{unit}"')
    return {
        key: Published(
            name,
            key,
            [
                Span(*span, price, line)
                for span, price, line in zip(times, series.values[name], series.lines, strict=True)
            ],
            currency="",
            notes=notes,
            may_hide_a_cut=True,
        )
        for key, name in columns.items()
    }
