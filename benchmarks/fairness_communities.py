"""Seeded communities for the fairness benchmark. No home, reading or price in them is real."""

import datetime as dt
import math
from collections.abc import Iterator
from pathlib import Path
from random import Random
from typing import Any
from zoneinfo import ZoneInfo

__all__ = ["Table", "write_inputs"]

Table = dict[str, Any]

_ZONE = ZoneInfo("Europe/Madrid")
_ROW_S = 900
_ROWS_A_DAY = 86_400 // _ROW_S
# The first day, the hours of daylight, the sun's peak share of a roof's rating, and outdoor °C.
_SEASONS = (
    ("2025-04-07", 13, 0.75, 12),
    ("2025-01-13", 9.5, 0.55, 5),
    ("2025-06-16", 15, 0.8, 17),
    ("2025-10-06", 11.5, 0.65, 13),
)


def write_inputs(folder: Path, seed: int, days: int, slot_seconds: int) -> Table:
    """Write the profiles, prices and reserve calls, and return the table of `community.toml`.

    Seeds take the four seasons and the three kinds of tariff in turn. All else is drawn.
    """
    first_day, daylight_h, peak_share, outdoor_c = _SEASONS[seed % len(_SEASONS)]
    start = dt.datetime.fromisoformat(first_day).replace(tzinfo=_ZONE)
    times = [start + dt.timedelta(seconds=row * _ROW_S) for row in range(days * _ROWS_A_DAY)]
    members = _members(Random(f"{seed} homes"), outdoor_c)
    sky = list(_clear_shares(Random(f"{seed} sky"), days))
    columns = {}
    for member in members:
        chance = Random(f"{seed} {member['id']}")
        noon_h = 13.5 + chance.uniform(-1.5, 1.5)  # roofs face east or west
        if rating_kw := member.get("pv_kw"):
            heights = (max(1 - (2 * (_hour(t) - noon_h) / daylight_h) ** 2, 0) for t in times)
            columns[f"{member['id']}_pv_kw"] = [
                rating_kw * peak_share * height**2 * clear
                for height, clear in zip(heights, sky, strict=True)
            ]
        columns[f"{member['id']}_demand_kw"] = _demand_kw(chance, times, "backup" in member)
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / "profiles.csv", times, columns)
    hours = times[:: 3600 // _ROW_S]
    _write(folder / "prices.csv", hours, _tariff(Random(f"{seed} tariff"), seed % 3, hours))
    _write(folder / "reserve.csv", hours, _reserve(Random(f"{seed} reserve"), len(hours)))
    return {
        "name": f"fairness {seed} (synthetic)",
        "timezone": _ZONE.key,
        "latitude": 40.4,
        "longitude": -3.7,
        "market": {"slot_seconds": slot_seconds},
        "tariff": {"file": "prices.csv"},
        "simulation": {"profiles": "profiles.csv", "synthetic": True},
        "member": members,
    }


def _members(chance: Random, outdoor_c: float) -> list[Table]:
    def battery(**more: float) -> Table:
        capacity_kwh = chance.choice((5, 7, 10, 14))
        efficiency = chance.choice((0.9, 0.9, 0.95))
        sizes = {"capacity_kwh": capacity_kwh, "power_kw": 0.4 * capacity_kwh}
        return sizes | {"efficiency": efficiency} | more

    def heater(share: float) -> Table:
        table = {"power_kw": chance.choice((1.5, 2)), "capacity_kwh": chance.choice((3, 4, 6))}
        return {"heater": table} if chance.random() < share else {}

    def panels(*ratings_kw: float) -> Table:
        return {"pv_kw": rating_kw} if (rating_kw := chance.choice(ratings_kw)) else {}

    water = {"power_kw": 2.5, "seed": chance.randrange(1000)}
    rooms = {"power_kw": 4, "loss_w_per_k": chance.choice((80, 120)), "outdoor_c": outdoor_c}
    return [
        {"id": "solar", **panels(3, 4, 6), "battery": battery(), **heater(0.5)},
        {"id": "cellar", **panels(0, 0, 1.5), "battery": battery()},
        {"id": "warm", **panels(0, 3, 5, 8), "hot_water": water, "space_heating": rooms},
        {"id": "mast", **panels(3, 5), "backup": {}, "battery": battery(min_soc=0.35)},
        {"id": "flat", **panels(0, 0, 4), **heater(0.75)},
    ]


def _clear_shares(chance: Random, days: int) -> Iterator[float]:
    """The share of sunlight that passes the clouds. A day's weather tends to last."""
    usual = passing = 0.0
    for day in range(days):
        if day == 0 or chance.random() < 0.6:
            usual = chance.choice((1, 1, 0.85, 0.6, 0.35, 0.15))
        for _ in range(_ROWS_A_DAY):
            passing = 0.7 * passing + chance.gauss(0, 0.6 * usual * (1 - usual))
            yield min(max(usual + passing, 0.05), 1)


def _demand_kw(chance: Random, times: list[dt.datetime], is_steady: bool) -> list[float]:
    if is_steady:
        steady_kw = chance.uniform(0.4, 1.5)
        return [steady_kw * chance.uniform(0.95, 1.05) for _ in times]
    base_kw, evening_kw = chance.uniform(0.1, 0.35), chance.uniform(0.2, 0.9)
    return [
        base_kw * chance.uniform(0.8, 1.2)
        + evening_kw * math.exp(-(((_hour(time) - 20.5) / 2) ** 2))
        + (chance.uniform(0.5, 2) if time.hour >= 7 and chance.random() < 0.07 else 0)
        for time in times
    ]


def _tariff(chance: Random, kind: int, hours: list[dt.datetime]) -> dict[str, list[float]]:
    """Flat prices, three periods of use, or hourly prices that follow a wholesale market."""
    buy, sell = chance.uniform(0.18, 0.32), chance.uniform(0.03, 0.1)
    buys, sells = [buy] * len(hours), [sell] * len(hours)
    if kind == 1:
        night = chance.uniform(0.5, 0.8)
        buys = [buy * (night if t.hour < 8 else 1.25 if 18 <= t.hour < 22 else 1) for t in hours]
        sells = [min(sell, 0.8 * night * buy)] * len(hours)
    elif kind == 2:
        waves = (math.cos((t.hour - 8.5) * math.tau / 12) + chance.gauss(0, 0.25) for t in hours)
        sells = [sell + 0.04 * wave for wave in waves]
        buys = [buy + 1.2 * (each - sell) for each in sells]
    return {"buy_per_kwh": buys, "sell_per_kwh": sells}


def _reserve(chance: Random, hours: int) -> dict[str, list[float]]:
    """Prices for a band, and calls in one hour of six. Some calls pay well, and some do not."""
    return {
        "band_per_kw_h": [chance.uniform(0.005, 0.03) for _ in range(hours)],
        "call_per_kwh": [chance.uniform(0.05, 0.45) for _ in range(hours)],
        "call": [chance.uniform(-1, 1) * (chance.random() < 1 / 6) for _ in range(hours)],
    }


def _hour(time: dt.datetime) -> float:
    return time.hour + time.minute / 60


def _write(path: Path, times: list[dt.datetime], columns: dict[str, list[float]]) -> None:
    rows = (
        ",".join([time.isoformat(), *(f"{value:.4f}" for value in values)])
        for time, *values in zip(times, *columns.values(), strict=True)
    )
    path.write_text("\n".join([",".join(["time", *columns]), *rows, ""]))
