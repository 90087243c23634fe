"""The unit of a column of power or energy."""

from .layout import Layout
from .table import Table, heading_key
from .units import UNITS, Unit, split_unit

__all__ = ["column_unit"]


def column_unit(table: Table, layout: Layout, name: str) -> Unit:
    """A column's unit, from its heading and the settings, which must agree."""
    named = split_unit(heading_key(table.headings[table.places[name]]))[1]
    stated = UNITS[layout.unit] if layout.unit else None
    # A counter's heading often says just kWh.
    as_counter = named._replace(kind="counter") if named and named.kind == "energy" else named
    if named and stated and stated not in (named, as_counter):
        cause = f'the heading contradicts unit = "{layout.unit}"; change one of them'
        raise table.error(cause, table.header_line, name)
    if unit := stated or named:
        return unit
    cause = 'its name gives no unit; set unit to "w", "kw", "wh", "kwh", "total_wh" or "total_kwh"'
    raise table.error(cause, table.header_line, name)
