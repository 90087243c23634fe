"""A made-up community for demos, tests and benchmarks. No value in it is a measurement."""

import math
from array import array
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from typing import NamedTuple
from zoneinfo import ZoneInfo

from deltagrid_chaincode.limits import MAX_MEMBERS

from ..model.errors import InputError

__all__ = ["write_synthetic_community"]

_ZONE = ZoneInfo("Europe/Madrid")
_START = datetime(2025, 6, 14, tzinfo=_ZONE).astimezone(UTC)
_DAY_MINUTES = 1440
_SOLAR_NOON_MINUTE = 14 * 60 + 15  # Madrid's, in summer time
_HALF_DAYLIGHT_MINUTES = 450
_PV_SIZES_KW = (1.5, 2.0, 2.5, 3.0, 4.0)
_PV_PEAK_SHARE = 0.8  # of the rating, on a hot roof

# Shaped like Spain's regulated tariff: a cheap night, a midday glut and an evening peak.
_BUY_PER_KWH = (
    *(0.13, 0.12, 0.12, 0.12, 0.12, 0.13, 0.13, 0.14, 0.16, 0.15, 0.19, 0.18),
    *(0.18, 0.18, 0.14, 0.14, 0.14, 0.15, 0.21, 0.24, 0.27, 0.28, 0.19, 0.16),
)
_SELL_PER_KWH = (
    *(0.08, 0.07, 0.07, 0.07, 0.07, 0.08, 0.08, 0.08, 0.07, 0.06, 0.05, 0.04),
    *(0.04, 0.03, 0.03, 0.03, 0.04, 0.05, 0.06, 0.08, 0.10, 0.11, 0.10, 0.09),
)


class _Appliance(NamedTuple):
    daily_chance: float
    earliest_hour: float
    latest_hour: float
    minutes: int
    power_w: int


_APPLIANCES = (
    _Appliance(0.9, 6.5, 9.0, 4, 1800),  # kettle
    _Appliance(0.5, 9.0, 18.0, 20, 1900),  # washing machine, while it heats
    _Appliance(0.7, 13.0, 14.5, 30, 1400),  # lunch
    _Appliance(0.4, 14.5, 17.5, 120, 700),  # air conditioning
    _Appliance(0.6, 10.0, 22.0, 3, 1100),  # microwave
    _Appliance(1.0, 19.0, 20.5, 200, 160),  # lights and screens
    _Appliance(0.9, 20.0, 21.5, 30, 1600),  # dinner
    _Appliance(0.4, 21.5, 23.0, 35, 1200),  # dishwasher
)


class _Home(NamedTuple):
    id: str
    pv_kw: float
    has_heater: bool
    roof_minutes: int  # how long after solar noon its roof faces the sun
    cloud_lag_minutes: int
    base_w: int
    fridge_cycle_minutes: int


def write_synthetic_community(
    folder: Path, *, seed: int = 1, members: int = 8, days: int = 1
) -> Path:
    """Write summer days at one minute into `folder`, and return the path of `community.toml`.

    A day is 24 hours, and the sun keeps its June path however many there are.
    """
    if not 1 <= members <= MAX_MEMBERS:
        raise InputError(f"a community has 1 to {MAX_MEMBERS} members, not {members}")
    if days < 1:
        raise InputError(f"a community needs at least one day, not {days}")
    homes = [_draw_home(number, _random(seed, "home", number)) for number in range(members)]
    folder.mkdir(parents=True, exist_ok=True)
    _write(folder / "profiles.csv", _profile_lines(homes, seed, days))
    _write(folder / "prices.csv", _price_lines(seed, days))
    _write(folder / "community.toml", _community_lines(homes, seed))
    return folder / "community.toml"


def _random(*purpose: object) -> Random:
    """Make a random stream for one purpose, so more members or days do not change earlier ones."""
    return Random(repr(purpose))


def _between(random: Random, low: float, high: float) -> int:
    # Only Random.random is promised to give the same numbers in every Python version.
    return int(low + (high - low) * random.random())


def _write(path: Path, lines: Iterator[str]) -> None:
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(line + "\n" for line in lines)


def _time_text(minute: int) -> str:
    return (_START + timedelta(minutes=minute)).astimezone(_ZONE).isoformat()


def _draw_home(number: int, random: Random) -> _Home:
    # By place rather than by chance, so that even two homes have something to trade.
    has_pv, has_heater = number % 3 != 1, number % 2 == 1
    return _Home(
        id=f"home{number + 1:02d}",
        pv_kw=_PV_SIZES_KW[_between(random, 0, len(_PV_SIZES_KW))] if has_pv else 0.0,
        has_heater=has_heater,
        roof_minutes=_between(random, -40, 40),
        cloud_lag_minutes=_between(random, 0, 4),
        base_w=_between(random, 90, 260),
        fridge_cycle_minutes=_between(random, 40, 70),
    )


def _community_lines(homes: list[_Home], seed: int) -> Iterator[str]:
    yield f"# Synthetic: generated from seed {seed}. No home, reading or price here is real."
    yield f'name = "synthetic"\ntimezone = "{_ZONE.key}"\ncurrency = "EUR"'
    yield "latitude = 40.4\nlongitude = -3.7"
    yield '\n[tariff]\nfile = "prices.csv"'
    yield '\n[simulation]\nprofiles = "profiles.csv"\nsynthetic = true'
    for home in homes:
        yield f'\n[[member]]\nid = "{home.id}"'
        if home.pv_kw:
            yield f"pv_kw = {home.pv_kw}"
        if home.has_heater:
            yield "heater = { power_kw = 1.5, capacity_kwh = 3.6 }"


def _price_lines(seed: int, days: int) -> Iterator[str]:
    random = _random(seed, "prices")
    yield "time,buy_per_kwh,sell_per_kwh"
    for hour in range(24 * days):
        wholesale_swing = _between(random, -800, 800) / 100_000
        buy, sell = (
            prices[hour % 24] + wholesale_swing for prices in (_BUY_PER_KWH, _SELL_PER_KWH)
        )
        yield f"{_time_text(hour * 60)},{buy:.5f},{sell:.5f}"


def _profile_lines(homes: list[_Home], seed: int, days: int) -> Iterator[str]:
    most_w = 20_000  # above every appliance at once
    kw_texts = [f"{power_w / 1000:.3f}" for power_w in range(most_w)]
    for day in range(days):
        sky = _clear_shares(_random(seed, "sky", day))
        columns: dict[str, array[int]] = {}
        for home in homes:
            if home.pv_kw:
                columns[f"{home.id}_pv_kw"] = _pv_w(home, sky)
            columns[f"{home.id}_demand_kw"] = _demand_w(home, _random(seed, home.id, day))
        if day == 0:
            yield ",".join(["time", *columns])
        for minute, powers_w in enumerate(zip(*columns.values(), strict=True), day * _DAY_MINUTES):
            yield ",".join([_time_text(minute), *map(kw_texts.__getitem__, powers_w)])


def _clear_shares(random: Random) -> list[float]:
    """The share of sunlight that passes the clouds, minute by minute."""
    shares = [1.0] * _DAY_MINUTES
    for _ in range(_between(random, 4, 9)):
        start, minutes = _between(random, 9 * 60, 19 * 60), _between(random, 6, 30)
        depth = _between(random, 35, 75) / 100
        for minute in range(minutes):
            shares[start + minute] *= 1 - depth * math.sin(math.pi * minute / minutes)
    return shares


def _pv_w(home: _Home, sky: list[float]) -> "array[int]":
    powers_w = array("i", [0]) * _DAY_MINUTES
    peak_w = home.pv_kw * 1000 * _PV_PEAK_SHARE
    for from_noon in range(1 - _HALF_DAYLIGHT_MINUTES, _HALF_DAYLIGHT_MINUTES):
        minute = _SOLAR_NOON_MINUTE + from_noon
        from_facing = from_noon - 2 * home.roof_minutes
        height = math.cos(math.pi / 2 * from_noon / _HALF_DAYLIGHT_MINUTES)
        facing = math.cos(math.pi / 2 * from_facing / _HALF_DAYLIGHT_MINUTES)
        clear_w = peak_w * height * max(facing, 0.1)  # a roof in shade still sees the sky
        powers_w[minute] = round(clear_w * sky[minute - home.cloud_lag_minutes])
    return powers_w


def _demand_w(home: _Home, random: Random) -> "array[int]":
    cycle = home.fridge_cycle_minutes
    phase = _between(random, 0, cycle)
    powers_w = [
        home.base_w + int(20 * random.random()) + (90 if minute % cycle < cycle // 3 else 0)
        for minute in range(phase, phase + _DAY_MINUTES)
    ]
    for appliance in _APPLIANCES:
        if random.random() < appliance.daily_chance:
            start = _between(random, appliance.earliest_hour * 60, appliance.latest_hour * 60)
            end = start + _between(random, 0.75 * appliance.minutes, 1.25 * appliance.minutes)
            power_w = _between(random, 0.8 * appliance.power_w, 1.2 * appliance.power_w)
            for minute in range(start, min(end, _DAY_MINUTES)):
                powers_w[minute] += power_w
    return array("i", powers_w)
