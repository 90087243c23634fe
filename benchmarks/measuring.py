"""Timing whole processes, and printing figures beside their targets."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

__all__ = [
    "DELTAGRID",
    "SHARED",
    "Figure",
    "Usage",
    "cpu_s",
    "report",
    "resident_mb",
    "run_process",
    "scenario",
]

DELTAGRID = str(Path(sys.executable).with_name("deltagrid"))

SHARED = Path(__file__).resolve().parents[2] / "shared"


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def missed(self) -> bool:
        too_high = self.at_most is not None and self.value > self.at_most
        return too_high or (self.at_least is not None and self.value < self.at_least)


class Usage(NamedTuple):
    wall_s: float
    peak_mb: float


def scenario(name: str) -> Path:
    path = SHARED / "scenarios" / name / "community.toml"
    if not path.exists():
        print("Skipped: the measured days are not in ../shared/scenarios")
        sys.exit(0)
    return path


def run_process(*command: object) -> Usage:
    started = time.perf_counter()
    with subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return Usage(time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6)


def resident_mb(pid: int | str = "self") -> float:
    """The peak so far, since a system that reclaims idle pages would flatter the present figure."""
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def cpu_s(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def report(figures: list[Figure]) -> None:
    """Exits with 1 if a target was missed."""
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for figure in figures:
        bounds = {"at most": figure.at_most, "at least": figure.at_least}
        target = ", ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound)
        verdict = "  MISSED" if figure.missed else ""
        print(f"{figure.name:<56}{figure.value:>10.4g} {figure.unit:<6}{target}{verdict}")
    sys.exit(any(figure.missed for figure in figures))
