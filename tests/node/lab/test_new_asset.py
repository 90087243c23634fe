"""A new kind of asset needs only its own classes and a line in the registry."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from tests.components import need_raw_sockets
from tests.runs import between, bills, deltagrid, read_csv, write_community

PUMP = "pump = { power_kw = 1, daily_kwh = 2 }"
QUARTERS = "slot_seconds = 900"
# The registry is read once, as the program starts.
DELTAGRID_WITH_PUMPS = """
from deltagrid.model.kinds import KINDS, Kind
classes = (f"tests.node.lab.pool_pump:{name}" for name in ("Pump", "Control", "Motor"))
KINDS.append(Kind("pump", *classes, is_flex=True))
from deltagrid.cli import main
main()
"""


def with_pump(*arguments):
    command = [sys.executable, "-c", DELTAGRID_WITH_PUMPS, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)


def run_day(folder, homes, extra, *options, command="simulate"):
    """The summary, and each member's kWh in the columns of flows.csv and devices.csv."""
    community, out = write_community(folder, homes, market=QUARTERS, extra=extra), folder / "out"
    ran = with_pump(command, community, "--out", out, "--json", *options)
    assert ran.returncode == 0, ran.stderr
    assert deltagrid("audit", "verify", out / "ledger").code == 0
    kwh = Counter()
    for row in read_csv(out / "flows.csv") + read_csv(out / "devices.csv"):
        for column in filter(lambda column: column.endswith("_wh"), row):
            kwh[row["member"], column.removesuffix("_wh")] += float(row[column]) / 1000
    return json.loads(ran.stdout), kwh


def test_it_shares_its_homes_sun_with_a_heater_and_a_battery(tmp_path):
    heater = "heater = { power_kw = 1.5, capacity_kwh = 3 }"
    battery = "battery = { capacity_kwh = 100, power_kw = 5 }"
    homes, extra = {"a": (between(10, 14, 2), 0)}, {"a": f"{heater}\n{PUMP}\n{battery}"}
    summary, kwh = run_day(tmp_path, homes, extra)
    assert [kwh["a", name] for name in ("heater", "pump", "battery", "flex", "demand")] == (
        pytest.approx([3, 2, 3, 8, 0], abs=0.001)
    )
    assert (summary["cost"], summary["heaters_not_full"]) == (pytest.approx(0, abs=1e-4), [])


@pytest.mark.parametrize("command", ["simulate", pytest.param("testbed", marks=pytest.mark.slow)])
def test_it_buys_a_neighbours_sun_on_the_markets_orders(tmp_path, command):
    if command == "testbed":
        need_raw_sockets()
    homes = {"sun": (between(10, 16, 3), 0), "pool": (0, 0)}
    summary, kwh = run_day(tmp_path, homes, {"pool": PUMP}, command=command)
    assert (kwh["pool", "flex"], summary["traded_kwh"]) == pytest.approx((2, 2), abs=0.001)
    local_per_kwh = 0.05 + 0.3 * (0.20 - 0.05)
    assert float(bills(tmp_path / "out")["pool"]) == pytest.approx(2 * local_per_kwh, abs=1e-4)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("{ power_kw = 1, daily_kw = 2 }", "pump.daily_kw: unknown key; did you mean 'daily_kwh'?"),
        ("{ power_kw = 200, daily_kwh = 2 }", "pump.power_kw: 200 kW is over market.max_power_kw"),
    ],
)
def test_its_settings_are_checked_like_any_others(tmp_path, table, cause):
    community = write_community(tmp_path, {"a": (0, 1)}, extra={"a": f"pump = {table}"})
    ran = with_pump("simulate", community, "--out", tmp_path / "out")
    assert (ran.returncode, cause in ran.stderr) == (2, True), ran.stderr
