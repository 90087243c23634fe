"""Synthetic homes in quarter-hours, from 1 January. No value here is a measurement."""

import math
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from typing import NamedTuple
from zoneinfo import ZoneInfo

__all__ = ["ZONE", "write_heater_community", "write_meter_files", "write_prices"]

ZONE = ZoneInfo("Europe/Madrid")

_START = datetime(2025, 1, 1, tzinfo=ZONE).astimezone(UTC)
_LATITUDE = math.radians(40.4)
_SOLAR_NOON_UTC_H = 12.25


class _Quarter(NamedTuple):
    start: str
    sun: float  # as a share of the panels' rating
    busy_kw: float  # the most that a home uses beyond its base load


def write_meter_files(folder: Path, homes: int, days: int) -> None:
    """Write one file of import and export for each home. Two homes in three have panels."""
    folder.mkdir(parents=True)
    quarters = list(_quarters(days))
    for home in range(homes):
        nets_kwh = ((pv_kw - demand_kw) / 4 for pv_kw, demand_kw in _powers_kw(home, quarters))
        rows = (
            f"{quarter.start},{max(-net_kwh, 0):.3f},{max(net_kwh, 0):.3f}"
            for quarter, net_kwh in zip(quarters, nets_kwh, strict=True)
        )
        _write(folder / f"home{home:03d}.csv", "time,import_kwh,export_kwh", rows)


def write_heater_community(folder: Path, homes: int, days: int) -> Path:
    """Write the same homes as profiles, and give every second one a water heater."""
    folder.mkdir(parents=True)
    quarters = list(_quarters(days))
    columns = zip(*(_powers_kw(home, quarters) for home in range(homes)), strict=True)
    rows = (
        ",".join([quarter.start, *(f"{pv_kw:.3f},{demand_kw:.3f}" for pv_kw, demand_kw in powers)])
        for quarter, powers in zip(quarters, columns, strict=True)
    )
    headings = (f"home{home:03d}_pv_kw,home{home:03d}_demand_kw" for home in range(homes))
    _write(folder / "profiles.csv", ",".join(["time", *headings]), rows)
    write_prices(folder / "prices.csv", days)
    head = (
        f'name = "Synthetic year"\ntimezone = "{ZONE.key}"\n[market]\nslot_seconds = 900\n'
        '[tariff]\nfile = "prices.csv"\n[simulation]\nprofiles = "profiles.csv"\nsynthetic = true'
    )
    members = (
        f'[[member]]\nid = "home{home:03d}"\npv_kw = {_panels_kw(home)}\n'
        + "heater = { power_kw = 1.5, capacity_kwh = 3.6 }" * (home % 2)
        for home in range(homes)
    )
    _write(folder / "community.toml", head, members)
    return folder / "community.toml"


def write_prices(path: Path, days: int) -> None:
    """Write hourly prices, which are lowest at noon."""
    random, rows = Random(0), []
    for hour in range(24 * days):
        time = _START + timedelta(hours=hour)
        wholesale = 0.09 - 0.05 * _sun(time) + 0.02 * random.random()
        buy, sell = wholesale + 0.1, wholesale - 0.02
        rows.append(f"{time.astimezone(ZONE).isoformat()},{buy:.5f},{sell:.5f}")
    _write(path, "time,buy_per_kwh,sell_per_kwh", rows)


def _write(path: Path, head: str, lines: Iterable[str]) -> None:
    with path.open("w") as file:
        print(head, file=file)
        file.writelines(f"{line}\n" for line in lines)


def _panels_kw(home: int) -> int:
    return 0 if home % 3 == 1 else 2 + home % 4


def _powers_kw(home: int, quarters: list[_Quarter]) -> Iterator[tuple[float, float]]:
    """A home's PV and demand."""
    random, panels_kw = Random(f"home {home}"), _panels_kw(home)
    return ((panels_kw * sun, 0.1 + busy_kw * random.random() ** 2) for _, sun, busy_kw in quarters)


def _quarters(days: int) -> Iterator[_Quarter]:
    sky = Random(1)
    for day in range(days):
        clearness = 0.3 + 0.7 * sky.random()
        for quarter in range(96):
            time = _START + timedelta(days=day, minutes=15 * quarter)
            sun = _sun(time) * clearness * (0.8 + 0.2 * sky.random())
            busy_kw = 0.2 if quarter < 28 else 1.2 if 76 <= quarter < 92 else 0.6
            yield _Quarter(time.astimezone(ZONE).isoformat(), sun, busy_kw)


def _sun(time: datetime) -> float:
    """The sine of the sun's height, or 0 at night."""
    declination = -0.409 * math.cos(2 * math.pi * (time.timetuple().tm_yday + 10) / 365)
    hour_angle = (time.hour + time.minute / 60 - _SOLAR_NOON_UTC_H) * math.pi / 12
    swing = math.cos(_LATITUDE) * math.cos(declination) * math.cos(hour_angle)
    return max(math.sin(_LATITUDE) * math.sin(declination) + swing, 0)
