"""Other days for the scenarios' 18 homes, built from ../shared/data as the scenarios were.

PV is from ISC Konstanz (through Open Power System Data) or Oxford's OPEN, demand from OPEN, and
prices from Red Electrica. So each day combines real series from different places.
"""

import datetime as dt
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from deltagrid.plugins.planning.site import Floats

from .measuring import SHARED

__all__ = [
    "DATA",
    "HEATERS",
    "TANK_KW",
    "TANK_KWH",
    "Case",
    "Profiles",
    "cases",
    "profiles_of",
    "write_case",
]

DATA = SHARED / "data"
HEATERS, TANK_KW, TANK_KWH = 12, 1.5, 3.6

_ZONE = "Europe/Madrid"
_PV_KW = np.array([3.75, 2.5, 1.75, 1.25, 4.0, 1.5])
_HOMES = 18
_SCENARIO_DATE = dt.date(2023, 6, 14)
_SCENARIO_SKIES = dt.date(2016, 6, 21), dt.date(2016, 6, 23)
_KONSTANZ_LEAD = pd.Timedelta(minutes=51)  # of its sun over Madrid's
_OXFORD_LEAD_MINUTES = 120
_DAILY_KWH = {"2013JUN": (3, 9), "2014JAN": (3, 13)}  # June's is the range of the scenarios' homes
_CLOCK_CHANGES = dt.date(2023, 3, 26), dt.date(2023, 10, 29)
_RUN_DAYS = 4


class Case(NamedTuple):
    kind: str
    date: dt.date  # of the prices, and of the simulation
    sky: dt.date | None  # in Konstanz; None takes Oxford's rooftops
    half: int  # which half of Oxford's homes it draws from
    days: int = 1

    @property
    def name(self) -> str:
        return f"{self.kind} {self.date} {self.sky or 'oxford'}"


class Profiles(NamedTuple):
    """A row for each minute."""

    times: pd.DatetimeIndex
    pv_kw: Floats
    demand_kw: Floats
    prices_per_kwh: Floats  # buy and sell


def cases(held_out: bool, each: int = 6) -> list[Case]:
    """Evenly spread. The two sets take alternate weeks, and different halves of the homes.

    Only the kind `june` repeats the scenarios' prices, under other skies.
    """
    half = int(held_out)

    def ours(date: dt.date) -> bool:
        return date.isocalendar().week % 2 == half

    def spread(dates: list[dt.date], count: int) -> list[dt.date]:
        count = min(count, len(dates))
        return [dates[(2 * place + 1) * len(dates) // (2 * count)] for place in range(count)]

    whole = (_konstanz().notna().resample("D").sum() == 480).sum(axis=1) >= 2
    usable = whole & whole.shift(1, fill_value=False)  # a local day starts the evening before
    skies = [t.date() for t in whole.index[usable] if ours(t.date())]
    skies = [sky for sky in skies if sky not in _SCENARIO_SKIES]
    year = [t.date() for t in pd.date_range("2023-01-01", "2023-12-31") if ours(t.date())]
    year = [date for date in year if date not in (*_CLOCK_CHANGES, _SCENARIO_DATE)]

    def case(kind: str, date: dt.date, days: int = 1) -> Case:
        """Under the nearest sky of the same season."""
        starts = [s for s in skies if all(s + dt.timedelta(n) in skies for n in range(days))]
        sky = min(starts, key=lambda s: min((date - s).days % 365.25, (s - date).days % 365.25))
        return Case(kind, date, sky, half, days)

    hours_negative = (_prices()["sell_eur_mwh"] < 0).resample("D").sum()
    negative = [date for date in year if hours_negative[str(date)] >= 3]
    summer = [date for date in year if not _is_winter(date)]
    winter = [date for date in year if _is_winter(date)]
    few = max(each // 3, 1)
    midsummer = [sky for sky in skies if 5 <= sky.month <= 7]
    oxford = [spread([d for d in year if d.month == month], few // 2 or 1) for month in (1, 6)]
    mondays = [date for date in year if date.weekday() == 0]
    chosen = [
        *(Case("june", _SCENARIO_DATE, sky, half) for sky in spread(midsummer, each)),
        *(case("summer", date) for date in spread(summer, each)),
        *(case("winter", date) for date in spread(winter, 2 * few)),
        *(case("negative", date) for date in spread(negative, 2 * few)),
        *(Case("oxford", date, None, half) for dates in oxford for date in dates),
        *(case("run", date, _RUN_DAYS) for date in spread(mondays, few)),
    ]
    return list({each[1:]: each for each in chosen}.values())  # two kinds may pick one day


def profiles_of(case: Case) -> Profiles:
    times = pd.date_range(str(case.date), periods=1440 * case.days, freq="min", tz=_ZONE)
    chance = np.random.default_rng([case.date.toordinal(), (case.sky or case.date).toordinal()])
    season = "2014JAN" if _is_winter(case.date) else "2013JUN"
    loads, (least_kwh, most_kwh) = _oxford(f"Loads_1min_{season}"), _DAILY_KWH[season]
    daily_kwh = loads.sum(axis=0) / 60
    loads = loads[:, (least_kwh <= daily_kwh) & (daily_kwh <= most_kwh)][:, case.half :: 2]
    # A home has only one measured day, so each day of a run draws its homes anew.
    demand_kw = np.vstack([chance.permutation(loads, axis=1)[:, :_HOMES] for _ in range(case.days)])
    if case.sky:
        moved = times.tz_convert("UTC") - (case.date - case.sky) - _KONSTANZ_LEAD
        roofs = _konstanz()[moved[0] - pd.Timedelta(minutes=3) : moved[-1]].dropna(axis=1)
        roofs = roofs.reindex(moved).interpolate(limit_direction="both").to_numpy()
    else:
        roofs = _oxford(f"PVpu_1min_{season}")
        roofs = chance.permutation(roofs[:, roofs.max(axis=0) > 0.4][:, case.half :: 2], axis=1)
        roofs = roofs * (0.6 if _is_winter(case.date) else 0.9) / roofs.max(axis=0)
    pv_kw = roofs[:, np.arange(len(_PV_KW)) % roofs.shape[1]] * _PV_KW
    prices = _prices().reindex(times, method="ffill").to_numpy() / 1000
    return Profiles(times, pv_kw.round(3), demand_kw, prices)


def write_case(case: Case, folder: Path, battery: str = "") -> Path:
    """`battery` is a line of TOML for each home with panels. Gives the community's file."""
    times, pv_kw, demand_kw, prices = profiles_of(case)
    ids = [f"home{number + 1:02}" for number in range(_HOMES)]
    index = pd.Index([time.isoformat() for time in times], name="time")
    names = [f"{n}_pv_kw" for n in ids[: len(_PV_KW)]] + [f"{n}_demand_kw" for n in ids]
    pd.DataFrame(np.hstack([pv_kw, demand_kw]), index, names).to_csv(folder / "profiles.csv")
    hourly = pd.DataFrame(prices, index, ["buy_per_kwh", "sell_per_kwh"])[::60]
    hourly.to_csv(folder / "prices.csv", float_format="%.5f")
    lines = [f'name = "{case.kind}"', f'timezone = "{_ZONE}"', "latitude = 40.51"]
    lines += ["longitude = -3.35", 'tariff.file = "prices.csv"']
    lines += ['simulation.profiles = "profiles.csv"']
    for number, name in enumerate(ids):
        lines += ["[[member]]", f'id = "{name}"']
        if number < len(_PV_KW):
            lines += [f"pv_kw = {_PV_KW[number]}", battery]
        if number < HEATERS:
            lines += [f"heater = {{ power_kw = {TANK_KW}, capacity_kwh = {TANK_KWH} }}"]
    (folder / "community.toml").write_text("\n".join(lines))
    return folder / "community.toml"


def _is_winter(date: dt.date) -> bool:
    return not 4 <= date.month <= 10


@cache
def _konstanz() -> pd.DataFrame:
    """In kW for each kW of panels."""
    path = DATA / "household" / "opsd_konstanz_4pv_3min_derived.csv.gz"
    roofs = pd.read_csv(path, index_col=0, parse_dates=True).filter(like="_kw").asfreq("3min")
    return 0.85 * roofs / roofs.quantile(0.999)


@cache
def _oxford(name: str) -> Floats:
    table = pd.read_csv(DATA / "household" / f"oxford_open_{name}.csv.gz", index_col=0)
    return np.roll(table.to_numpy(), _OXFORD_LEAD_MINUTES, axis=0)


@cache
def _prices() -> pd.DataFrame:
    path = DATA / "prices" / "pvpc_buy_sell_2023_hourly.csv"
    return pd.read_csv(path, index_col=0, parse_dates=True).tz_convert(_ZONE)
