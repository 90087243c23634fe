"""Cars in whole runs: the market, the planner, the testbed and the results."""

import pytest

from tests.components import need_raw_sockets
from tests.runs import HEATER, between, bills, deltagrid, read_csv, simulate, write_community

QUARTERS = "slot_seconds = 900"
LOCAL_PER_KWH = 0.05 + 0.3 * (0.20 - 0.05)


def car(arrival="08:00", departure="22:00", need_kwh=8, fuse_a=40):
    return (
        f"car = {{ power_kw = 7.36, phases = 1, fuse_a = {fuse_a}, need_kwh = {need_kwh}, "
        f'arrival = "{arrival}", departure = "{departure}" }}'
    )


def kwh_by_hour(out, column="car_wh"):
    found = {}
    for row in read_csv(out / "devices.csv"):
        if kwh := float(row[column]) / 1000:
            found[row["time"][8:13]] = found.get(row["time"][8:13], 0) + kwh
    return found


@pytest.mark.parametrize("command", ["simulate", pytest.param("testbed", marks=pytest.mark.slow)])
def test_a_car_and_a_heater_both_fill_from_a_neighbours_sun(tmp_path, command):
    if command == "testbed":
        need_raw_sockets()
    homes, out = {"sun": (between(10, 14, 5), 0), "b": (0, 0)}, tmp_path / "out"
    community = write_community(tmp_path, homes, market=QUARTERS, extra={"b": f"{HEATER}\n{car()}"})
    ran = deltagrid(command, community, "--out", out, "--json")
    assert ran.code == 0, ran.err
    (visit,) = ran.json["car_visits"]
    assert (visit["charged_kwh"], visit["short"]) == (pytest.approx(8, abs=0.002), False)
    assert float(bills(out)["b"]) == pytest.approx(11.6 * LOCAL_PER_KWH, abs=0.001)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "Our cars" in report
    assert "leaves out what cars and appliances saved" in report


def test_a_car_that_arrives_under_a_steady_sun_starts_a_round(tmp_path):
    homes, out = {"sun": (between(10, 16, 5), 0), "b": (0, 0)}, tmp_path / "out"
    extra = {"b": car(arrival="11:15")}
    simulate(write_community(tmp_path, homes, market=QUARTERS, extra=extra), out)
    assert kwh_by_hour(out)["14T11"] == pytest.approx((1.38 + 5 + 5) / 4, abs=0.002)
    assert bills(out, "cost_alone")["b"] == bills(out, "cost_unshared")["b"]


def test_a_car_that_left_short_is_reported(tmp_path):
    extra = {"a": car(arrival="21:00")}
    community = write_community(tmp_path, {"a": (0, 0)}, market=QUARTERS, extra=extra)
    ran = deltagrid("simulate", community, "--out", tmp_path / "out")
    assert "A car left short 1 time(s), first a's" in ran.out
    assert "with 7.36 of 8 kWh" in ran.out
    assert "A car left short" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_planner_takes_the_cheapest_hours_that_the_fuse_allows(tmp_path):
    def prices(time):
        return (0.10 if time.hour in (0, 1) else 0.12 if time.hour == 2 else 0.30), 0.01

    battery = "battery = { capacity_kwh = 20, power_kw = 3, soc = 0.85 }"
    extra = {"a": f"{car('18:00', '09:00', need_kwh=12, fuse_a=25)}\n{battery}"}
    community = write_community(
        tmp_path, {"a": (0, 0.75)}, days=2, market=QUARTERS, prices=prices, extra=extra
    )
    text = community.read_text().replace("pv_kw = 10", "")
    community.write_text(text.replace("[simulation]", '[simulation]\nfrom = "18:00"'))
    summary = simulate(community, tmp_path / "out", "--plugin", "planner")
    hours = kwh_by_hour(tmp_path / "out")  # the battery buys then too, and shares the fuse
    assert sum(hours[f"15T0{hour}"] for hour in range(3)) == pytest.approx(12, abs=0.1)
    assert summary["plugin_problems"] == []
    assert all(v["highest_a"] <= 25 and not v["short"] for v in summary["car_visits"])
    for row in read_csv(tmp_path / "out" / "devices.csv"):
        if float(row["car_wh"]):
            assert float(row["battery_wh"]) >= -750 / 4 - 0.01
