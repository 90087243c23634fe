"""Writing small communities, and running the command line on them as a user would."""

import csv
import datetime as dt
import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from typing import NamedTuple
from unittest import mock
from zoneinfo import ZoneInfo

from deltagrid.cli import main

MADRID = ZoneInfo("Europe/Madrid")
HEATER = 'heater = { power_kw = 1.5, capacity_kwh = 3.6, top_up_from = "20:00" }'
COMMAND = [sys.executable, "-m", "deltagrid"]


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def deltagrid(*arguments):
    out, err = io.StringIO(), io.StringIO()
    argv = ["deltagrid", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as exit_:
            return Ran(exit_.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("the command line always exits")


def simulate(community, out, *options):
    """Returns the summary."""
    ran = deltagrid("simulate", community, "--out", out, "--json", *options)
    assert ran.code == 0, ran.err
    return ran.json


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def bills(out, column="cost"):
    return {row["member"]: Decimal(row[column]) for row in read_csv(out / "bills.csv")}


def write_community(folder, homes, *, day="2026-06-14", days=1, market="", prices=None, extra=None):
    """`homes` maps an id to (pv, demand): each in kW, or a function of the local time.

    `prices` maps a local time to (buy, sell) for its quarter of an hour; `extra` maps an id to more
    lines of TOML.
    """
    folder.mkdir(parents=True, exist_ok=True)
    midnight = dt.datetime.fromisoformat(day).replace(tzinfo=MADRID)
    quarters = range(
        int(midnight.timestamp()), int((midnight + dt.timedelta(days)).timestamp()), 900
    )
    times = [dt.datetime.fromtimestamp(time_s, MADRID) for time_s in quarters]

    def write(name, header, row_at):
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(
                [["time", *header], *([time.isoformat(), *row_at(time)] for time in times)]
            )

    series = {
        f"{name}_{kind}_kw": power
        for name, powers in homes.items()
        for kind, power in zip(("pv", "demand"), powers, strict=True)
    }
    write("profiles.csv", series, lambda t: [p(t) if callable(p) else p for p in series.values()])
    write("prices.csv", ["buy_per_kwh", "sell_per_kwh"], prices or (lambda _: (0.20, 0.05)))
    members = "".join(
        f"[[member]]\nid = {json.dumps(name)}\npv_kw = 10\n{(extra or {}).get(name, '')}\n"
        for name in homes
    )
    path = folder / "community.toml"
    path.write_text(
        f'name = "test"\ntimezone = "Europe/Madrid"\n[market]\n{market}\n'
        '[tariff]\nfile = "prices.csv"\n'
        f'[simulation]\nprofiles = "profiles.csv"\nsynthetic = true\n{members}',
        encoding="utf-8",
    )
    return path


def between(first_hour, end_hour, power_kw):
    return lambda time: power_kw if first_hour <= time.hour < end_hour else 0
