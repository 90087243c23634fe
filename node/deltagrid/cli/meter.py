"""Commands for the files that a grid operator gives each home."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from ..model.errors import InputError
from .console import JsonFlag, argument, new_app, option, print_json, warn
from .output_files import write_all
from .reading import ReadingOption, layout_from

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

    from ..files.meters import MeterData

__all__ = ["app"]

app = new_app("Convert a home's meter files.")

_MICROJ_PER_MILLIWH = 3_600_000
_MOST_GAPS_SHOWN = 5


@app.command("import")
def import_(
    files: Annotated[list[Path], argument("FILE...", "Read these meter files of one home.")],
    timezone: Annotated[str, option("ZONE", "The home is in this zone, such as Europe/Madrid.")],
    out: Annotated[Path, option("CSV", "Write the table here. A failed run leaves it as it was.")],
    reading: ReadingOption = None,
    json: JsonFlag = False,
) -> None:
    """Write one home's meter files as one table of `time,import_kwh,export_kwh`.

    A row's time is the start of its interval. Gaps are left out, unless you set gaps=fill.
    """
    from zoneinfo import ZoneInfo

    from ..files.layout import check_timezone
    from ..files.meters import read_meter
    from ..model.times import local_text

    try:
        zone = ZoneInfo(check_timezone(timezone))
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    if out.exists() and any(path.exists() and out.samefile(path) for path in files):
        raise InputError(f"--out: {out} is one of the files to read")
    layout = layout_from(reading)
    data = read_meter(files, zone, layout)
    gaps = [
        f"there is a gap from {local_text(start_s, zone)} until {local_text(end_s, zone)}"
        for start_s, end_s in data.gaps
        if layout.gaps == "refuse"
    ]
    if gaps and "gaps" in layout.model_fields_set:
        raise InputError(f'{files[0]}: {gaps[0]}; set gaps = "fill"')
    rows = list(_rows(data, zone))
    write_all({out: "".join(["time,import_kwh,export_kwh\n", *rows]).encode()})
    for text in (*data.warnings, *gaps[:_MOST_GAPS_SHOWN]):
        warn(text)
    if gaps:
        warn("gaps are left out of the table; to estimate them, add --set gaps=fill")
    if json:
        print_json(data.summary(zone))
    else:
        print(f"Wrote {len(rows):,} rows to {out}", *_described(data, zone), sep="\n")


def _described(data: "MeterData", zone: "ZoneInfo") -> Iterator[str]:
    from ..model.times import local_text
    from ..model.wording import counted

    yield from data.found
    yield f"Period: {local_text(data.start_s, zone)} until {local_text(data.end_s, zone)}"
    yield f"Step:   {data.step_s / 60:g} minutes"
    for direction, kwh in ("import", data.import_kwh), ("export", data.export_kwh):
        amount = f"{kwh:,.3f} kWh" if direction in data.directions else "not in these files"
        yield f"{direction.capitalize()}: {amount}"
    hours = sum(end_s - start_s for start_s, end_s in data.gaps) / 3600
    gaps = f"{counted(len(data.gaps), 'gap')}, {hours:,.2f} hours in all"
    yield f"Gaps:   {gaps if data.gaps else 'none'}"


def _rows(data: "MeterData", zone: "ZoneInfo") -> Iterator[str]:
    from ..model.times import local_text

    imports, exports = _kwh_cells(data.import_microj), _kwh_cells(data.export_microj)
    for start_s, bought, sold in zip(data.edges_s, imports, exports, strict=False):
        if bought or sold:
            yield f"{local_text(start_s, zone)},{bought},{sold}\n"


def _kwh_cells(energies: list[int | None]) -> Iterator[str]:
    """The running total is rounded, so that the rows add up to the total."""
    total = written = 0
    for microj in energies:
        total += microj or 0
        milliwh = (total + _MICROJ_PER_MILLIWH // 2) // _MICROJ_PER_MILLIWH - written
        written += milliwh
        yield "" if microj is None else f"{milliwh // 10**6}.{milliwh % 10**6:06}"
