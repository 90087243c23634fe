"""Reading files: refusals for size, many homes, and a year of one meter. All are synthetic."""

import gzip
import subprocess
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile
from zoneinfo import ZoneInfo

from deltagrid.files.limits import MAX_COLUMNS, MAX_FILE_BYTES, MAX_ROWS, MAX_WORKBOOK_BYTES
from deltagrid.files.meters import read_meter
from deltagrid.files.scenario import load_scenario

from .measuring import DELTAGRID, Figure, report

_HEADER = b"time,import_kwh,export_kwh\n"
_ROWS = b"2025-06-14T12:00:00+02:00,0.125,0.000\n" * 10_000
_START = datetime(2025, 1, 1, tzinfo=UTC)
_QUARTER = timedelta(minutes=15)
_COMMUNITY = """name = "Synthetic"
timezone = "UTC"
market.slot_seconds = 900
tariff = {buy_per_kwh = 0.3, sell_per_kwh = 0.1}
simulation.profiles = "profiles.csv"
"""


def _oversized_files(folder: Path) -> Iterator[tuple[str, Path]]:
    blocks = MAX_ROWS // 10_000 + 1
    with (path := folder / "rows.csv").open("wb") as file:
        file.writelines([_HEADER, *[_ROWS] * blocks])
    yield "too many rows", path
    with gzip.open(path := folder / "rows.csv.gz", "wb", 1) as packed:
        packed.writelines([_HEADER, *[_ROWS] * blocks])
    yield "too many rows, gzipped", path
    with gzip.open(path := folder / "bytes.csv.gz", "wb", 1) as packed:
        packed.writelines([_HEADER, *[b"0" * 10**6] * (MAX_FILE_BYTES // 10**6)])
    yield "too many bytes, gzipped", path
    (path := folder / "columns.csv").write_bytes(b"time" + b",a" * MAX_COLUMNS + b"\n" + _ROWS)
    yield "too many columns", path
    for name, sheet in (
        ("rows", b"<row/>" * (MAX_ROWS + 1)),
        ("bytes", b" " * (MAX_WORKBOOK_BYTES + 1)),
    ):
        with ZipFile(path := folder / f"{name}.xlsx", "w", ZIP_DEFLATED, compresslevel=1) as book:
            book.writestr("xl/worksheets/sheet1.xml", sheet)
        yield f"a workbook of too many {name}", path


def _refusal_s(path: Path) -> float:
    """The whole command, from its start."""
    command = [DELTAGRID, "meter", "import", path, "--timezone", "UTC", "--out", f"{path}.out"]
    started = time.perf_counter()
    ran = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if ran.returncode != 2 or " over " not in ran.stderr:
        raise SystemExit(f"{path.name} was not refused for its size: {ran.stderr}")
    return time.perf_counter() - started


def _best_cpu_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(3):
        started = time.process_time()
        work()
        times_s.append(time.process_time() - started)
    return min(times_s)


def _homes_s(count: int, folder: Path) -> float:
    """A day of homes without PV, each with three columns that are not read."""
    ids = [f"home{number:03}" for number in range(count)]
    columns = [f"{i}_{name}" for i in ids for name in ("demand_kw", "voltage", "heat_kw", "flag")]
    rows = (f"{(_START + n * _QUARTER).isoformat()}{',0.5' * len(columns)}" for n in range(96))
    (folder / "profiles.csv").write_text("\n".join([",".join(["time", *columns]), *rows]))
    path = folder / "community.toml"
    path.write_text(_COMMUNITY + "".join(f'[[member]]\nid = "{i}"\n' for i in ids))
    return _best_cpu_s(lambda: load_scenario(path))


def _meter_year_s(folder: Path) -> float:
    zone, path = ZoneInfo("Europe/Vienna"), folder / "meter.csv"
    ends = ((_START + n * _QUARTER).astimezone(zone) for n in range(365 * 96))
    rows = (f"{end:%d.%m.%Y %H:%M};0,1{n * n % 89};0,0{n * n % 7}" for n, end in enumerate(ends))
    path.write_text("\n".join(["Ende;Bezug (kWh);Einspeisung (kWh)", *rows]))
    return _best_cpu_s(lambda: read_meter([path], zone))


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        figures = [
            Figure(f"Refusing {what}", _refusal_s(path), "s", at_most=3)
            for what, path in _oversized_files(folder)
        ]
        few_s, many_s = _homes_s(50, folder), _homes_s(500, folder)
        figures += [
            Figure("Loading a day of 500 homes with unused columns", many_s, "s"),
            Figure("The same, against 50 homes", many_s / few_s, "times", at_most=12),
            Figure("Reading a year of one meter in quarter-hours", _meter_year_s(folder), "s"),
        ]
    report(figures)


if __name__ == "__main__":
    main()
