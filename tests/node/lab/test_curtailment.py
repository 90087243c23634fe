"""Synthetic days with curtailment, in a simulation and on the testbed."""

from collections import Counter

import pytest

from tests.components import need_raw_sockets
from tests.runs import between, bills, deltagrid, read_csv, write_community

COMMANDS = ["simulate", pytest.param("testbed", marks=pytest.mark.slow)]
SUN = between(10, 14, 5)
AT_NEGATIVE = "curtailment = { at_negative_prices = true }"
HEATER = "heater = { power_kw = 1.5, capacity_kwh = 20, top_up_from = '23:00' }"


def negative_at_noon(buy=0.20):
    return lambda time: (buy, -0.05) if 11 <= time.hour < 13 else (0.20, 0.05)


def run(folder, homes, extra, prices=None, *, command="simulate", hours=(10, 14)):
    """The summary, and each member's mean kW from 11:00 to 13:00 in each column and as `net`."""
    if command == "testbed":
        need_raw_sockets()
    path, out = write_community(folder, homes, prices=prices, extra=extra), folder / "out"
    span = 'from = "{}:00"\nuntil = "{}:00"\n'.format(*hours)
    path.write_text(path.read_text().replace("[simulation]\n", f"[simulation]\n{span}"))
    ran = deltagrid(command, path, "--out", out, "--json")
    assert ran.code == 0, ran.err
    kw = Counter()
    for row in read_csv(out / "flows.csv"):
        if row["time"][11:13] in ("11", "12"):
            pv, demand, flex = (
                float(row[f"{name}_wh"]) / 2000 for name in ("pv", "demand", "flex")
            )
            kw.update({(row["member"], "net"): pv - demand - flex, (row["member"], "flex"): flex})
    return ran.json, kw


@pytest.mark.parametrize("command", COMMANDS)
def test_an_export_limit_holds_after_the_heater_has_had_its_sun(tmp_path, command):
    extra = {"a": f"{HEATER}\ncurtailment = {{ export_limit_kw = 2 }}"}
    summary, kw = run(tmp_path, {"a": (SUN, 0.5)}, extra, command=command, hours=(11, 13))
    assert (kw["a", "flex"], kw["a", "net"]) == pytest.approx((1.5, 2), abs=0.001)
    assert summary["curtailed_kwh"] == pytest.approx(2, abs=0.002)


@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_is_exported_at_a_negative_price_that_no_neighbour_wants(tmp_path, command):
    homes = {"curtails": (SUN, 0.5), "cannot": (SUN, 0.5)}
    summary, kw = run(
        tmp_path, homes, {"curtails": AT_NEGATIVE}, negative_at_noon(), command=command
    )
    assert (kw["curtails", "net"], kw["cannot", "net"]) == pytest.approx((0, 4.5), abs=0.001)
    assert summary["curtailed_kwh"] == pytest.approx(9, abs=0.001)
    costs = bills(tmp_path / "out")
    assert (float(costs["curtails"]), float(costs["cannot"])) == pytest.approx((-0.45, 0), abs=1e-3)


def test_homes_that_curtail_still_cover_their_neighbours_once(tmp_path):
    homes = {"a": (SUN, 0.5), "b": (between(10, 14, 3), 0.5), "flat": (0, 1.4)}
    _, kw = run(tmp_path, homes, dict.fromkeys("ab", AT_NEGATIVE), negative_at_noon())
    assert (kw["a", "net"], kw["b", "net"]) == pytest.approx((0.9, 0.5), abs=0.01)


def test_a_neighbours_heater_keeps_getting_the_sun(tmp_path):
    homes, extra = {"a": (between(11, 14, 5), 0.5), "b": (0, 0)}, {"a": AT_NEGATIVE, "b": HEATER}
    _, kw = run(tmp_path, homes, extra, negative_at_noon())
    assert kw["b", "flex"] > 1.2
    assert kw["a", "net"] - kw["b", "flex"] == pytest.approx(0.15, abs=0.2)


def test_neighbours_get_nothing_when_their_price_is_negative_too(tmp_path):
    homes = {"a": (SUN, 0.5), "flat": (0, 1.4)}
    _, kw = run(tmp_path, homes, {"a": AT_NEGATIVE}, negative_at_noon(buy=0.01))
    assert kw["a", "net"] == pytest.approx(0, abs=0.001)


def test_the_table_needs_a_reason_to_curtail(tmp_path):
    extra = {"a": "curtailment = { response_seconds = 5 }"}
    community = write_community(tmp_path, {"a": (0, 1)}, extra=extra)
    ran = deltagrid("simulate", community, "--out", tmp_path / "out")
    assert (ran.code, "needs export_limit_kw or at_negative_prices" in ran.err) == (2, True)
