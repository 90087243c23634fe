"""A simulated year in quarter-hours: the whole command, from the meter files to the report."""

import argparse
import json
import os
import pty
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from .measuring import DELTAGRID, Figure, report, run_process
from .year_homes import ZONE, write_heater_community, write_meter_files, write_prices

_YEAR_DAYS = 365


class _Run(NamedTuple):
    wall_s: float
    cpu_s: float  # of both processes
    peak_mb: float  # of the larger one
    rounds: int


def _initialised(folder: Path, homes: int, days: int) -> Path:
    """A community as `init` makes it from meter files, with hourly prices."""
    write_meter_files(folder, homes, days)
    write_prices(folder / "prices.csv", days)
    run_process(DELTAGRID, "init", folder, "--timezone", ZONE.key)
    community = folder / "community.toml"
    assert "prices.csv" in community.read_text()
    return community


def _simulate(community: Path, days: int) -> _Run:
    """Run the command on a terminal, so that its time includes the progress bar."""
    out, shown = community.with_name("out"), bytearray()
    ours, theirs = pty.openpty()
    started = time.perf_counter()
    with subprocess.Popen(
        [DELTAGRID, "simulate", community, "--out", out],
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):  # at its end
            while part := terminal.read(4096):
                shown += part
        _, status, usage = os.wait4(process.pid, 0)
    wall_s = time.perf_counter() - started
    if status or b"Trading" not in shown:
        sys.exit(f"simulate failed, or showed no progress: {bytes(shown[-500:])!r}")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["settled_slots"] == days * 96
    assert summary["traded_kwh"] > 0
    cpu_s = usage.ru_utime + usage.ru_stime
    return _Run(wall_s, cpu_s, usage.ru_maxrss * 1024 / 1e6, summary["rounds"])


def _figures(name: str, run: _Run, at_most_s: float | None = None) -> list[Figure]:
    return [
        Figure(name, run.wall_s, "s", at_most=at_most_s),
        Figure("  CPU time of both processes", run.cpu_s, "s"),
        Figure("  peak memory of the larger one", run.peak_mb, "MB"),
        Figure("  rounds", run.rounds / 1000, "1000s"),
    ]


def _measure(scratch: Path, days: int, short_days: int) -> list[Figure]:
    year = _simulate(_initialised(scratch / "year", 18, days), days)
    few, many = (
        _simulate(_initialised(scratch / str(homes), homes, short_days), short_days)
        for homes in (18, 180)
    )
    start = _simulate(_initialised(scratch / "day", 18, 1), 1)
    wall_ratio = (many.wall_s - start.wall_s) / (few.wall_s - start.wall_s)
    heaters = _simulate(write_heater_community(scratch / "heaters", 18, days), days)
    return [
        *_figures(f"18 homes, {days} days", year, 45 if days == _YEAR_DAYS else None),
        *_figures(f"18 homes, {short_days} days", few),
        *_figures(f"180 homes, {short_days} days", many),
        Figure("  against 18 homes", many.wall_s / few.wall_s, "times", at_most=12),
        Figure("  the same, with a one-day run taken off both", wall_ratio, "times", at_most=12),
        *_figures(f"18 homes, 9 with heaters, {days} days", heaters),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "days", nargs="?", type=int, default=_YEAR_DAYS, help="only 365 is held to the 45 s"
    )
    parser.add_argument(
        "short_days", nargs="?", type=int, default=60, help="for comparing 180 homes with 18"
    )
    arguments = parser.parse_args()
    if min(arguments.days, arguments.short_days) < 14:
        parser.error("give at least 14 days: a shorter run shows little but the program's start")
    with TemporaryDirectory() as scratch:
        report(_measure(Path(scratch), arguments.days, min(arguments.short_days, arguments.days)))
