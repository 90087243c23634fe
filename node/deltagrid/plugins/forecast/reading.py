"""The columns of a forecast command's file. A load may also come from a meter's own file."""

from array import array
from pathlib import Path
from zoneinfo import ZoneInfo

from deltagrid.files.layout import Layout
from deltagrid.files.meters import read_meter
from deltagrid.files.power_columns import mean_kw, power_headings, read_power
from deltagrid.files.series import Columns, read_columns
from deltagrid.files.table import TIME, open_table
from deltagrid.model.errors import InputError

__all__ = ["WEATHER", "read_measurements"]

WEATHER = {f"forecast_{name}": name for name in ("ghi", "cloud_cover", "temperature")}
_STEMS = {"load_kw": ("load", "demand"), "pv_kw": ("pv",)}


def read_measurements(
    path: Path, zone: ZoneInfo, name: str, layout: Layout, column: str | None
) -> Columns:
    """Read `name`, which is `ghi`, `load_kw` or `pv_kw`, and any weather. `column` may hold it."""
    if layout.gaps != "refuse":
        raise InputError("--set gaps: is not needed, since a forecast leaves gaps as they are")
    if name == "ghi":
        read = read_columns(path, zone, [column or name], optional=list(WEATHER), layout=layout)
        values = read.values | {name: read.values[column or name]}
        return Columns(read.seconds, values, read.warnings)
    headings = [column] if column else power_headings(*_STEMS[name])
    if name == "load_kw" and not column and not _has_any(path, headings, layout):
        try:
            return _from_meter(path, zone, layout)
        except InputError as error:
            raise InputError(f"{error} (the column 'load_kw' is missing; see --column)") from None
    return read_power(path, zone, layout, {name: headings}, list(WEATHER))


def _has_any(path: Path, headings: list[str], layout: Layout) -> bool:
    if layout.import_column:
        return False
    try:
        table = open_table(path, [TIME, *headings, *WEATHER], layout)
    except InputError:
        return not path.is_file()
    # Weather shows that the table was made for this command, even if its load is misnamed.
    return any(name in table.places for name in (*headings, *WEATHER))


def _from_meter(path: Path, zone: ZoneInfo, layout: Layout) -> Columns:
    meter = read_meter([path], zone, layout)
    if "import" not in meter.directions:
        raise InputError(f"{path}: holds only export, which is not a load")
    flows = zip(meter.import_microj, meter.export_microj, strict=True)
    net = [None if taken is None or given is None else taken - given for taken, given in flows]
    notes = [*meter.found, *meter.warnings]
    if meter.export_kwh:
        notes.append("the file has export, so this is a forecast of import less export")
    values = {"load_kw": mean_kw(meter.edges_s, net)}
    return Columns(array("q", meter.edges_s[:-1]), values, tuple(notes))
