import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.plugins.planning.plan import make_plan
from deltagrid.plugins.planning.site import Outlook, Site
from tests.runs import deltagrid

BATTERY = {"capacity_kwh": 10, "power_kw": 5, "efficiency": 1.0, "soc": 0.5, "final_soc": 0.5}


def planned(buy, sell=0.0, pv=0.0, demand=0.0, time_limit_s=30, **site):
    """In steps of an hour."""
    columns = (np.array(np.broadcast_to(c, len(buy)), dtype=float) for c in (pv, demand, buy, sell))
    return make_plan(Site.model_validate(site), Outlook(1, *columns), time_limit_s)


@pytest.mark.parametrize(("case", "cost"), [("summer", -1.4636), ("negative-prices", 1.0509)])
def test_known_optima(shared, case, cost):
    folder = shared / "plans" / case
    answer = deltagrid("plan", folder / "site.toml", folder / "forecast.csv", "--json").json
    assert answer["cost"] == pytest.approx(cost, rel=0.001)
    assert (len(answer["battery_kw"]), answer["optimal"], answer["warnings"]) == (96, True, [])


def test_a_battery_trades_only_when_the_spread_beats_its_wear():
    def battery_kw(wear):
        plan = planned([0.1, 0.3], demand=3, battery=BATTERY | {"wear_per_kwh": wear})
        return list(plan.schedule["battery"])

    assert (battery_kw(0.19), battery_kw(0.21)) == (pytest.approx([3, -3]), pytest.approx([0, 0]))


def test_a_home_does_not_buy_to_sell_in_the_same_hour():
    assert planned([0.1, 0.1], sell=0.5, demand=1, pv=1).cost == 0


def test_a_battery_under_its_floor_recovers_at_once_whatever_the_price():
    plan = planned([9.0, 0.1], battery=BATTERY | {"soc": 0.04, "final_soc": None})
    assert plan.soc[0] == pytest.approx(0.1)
    assert plan.warnings == ["the battery starts at 4%, outside its range"]


def test_loads_take_the_cheapest_hours_that_the_grids_limit_allows():
    plan = planned(
        [0.4, 0.1, 0.2, 0.3, 0.05],
        grid={"import_limit_kw": 3},
        heater={"power_kw": 2, "needs_kwh": 4},
        deferrable=[{"id": "washer", "power_kw": 2, "hours": 2, "done_by_h": 4}],
    )
    assert list(plan.schedule["deferrable:washer"]) == pytest.approx([0, 2, 2, 0, 0])
    assert list(plan.schedule["heater"]) == pytest.approx([0, 1, 1, 0, 2])


def test_pv_is_curtailed_at_negative_prices_and_load_cut_at_high_ones():
    site = {"pv": {"curtailable": True}, "cuts": {"share": 0.5, "discomfort_per_kwh": 1}}
    outlook = Outlook(1, *np.array([[5.0, 0], [2, 2], [0.1, 3], [-0.1, 0]]))
    plan = make_plan(Site.model_validate(site), outlook)
    assert (list(plan.grid_kw), plan.unserved_kwh) == (pytest.approx([0, 1]), pytest.approx(1))


@pytest.mark.parametrize(("demand_kw", "billed_kw"), [(5, 8.5), (10, 10), (12.5, 10.5 + 3 * 2)])
def test_the_peak_is_billed_by_the_contract(demand_kw, billed_kw):
    grid = {"peak_per_kw": 1, "contracted_kw": 10}
    plan = planned([0.0, 0.0], demand=[demand_kw + 2, demand_kw - 2], grid=grid, battery=BATTERY)
    assert plan.cost == pytest.approx(billed_kw)


def test_when_the_solver_fails_the_plan_is_safe_and_says_so():
    site = {"battery": BATTERY | {"soc": 0.0}, "heater": {"power_kw": 2, "needs_kwh": 3}}
    prices = np.linspace(-0.2, 0.3, 200)
    plan = planned(prices, prices + 0.01, time_limit_s=0, grid={"import_limit_kw": 2}, **site)
    assert not plan.optimal
    assert "the solver stopped" in plan.warnings[0]
    assert list(plan.grid_kw[:3]) == pytest.approx([2, 2, 0])


PRICES = st.floats(-0.3, 0.5).map(lambda price: round(price, 3))
POWERS = st.integers(0, 8)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.lists(st.tuples(PRICES, PRICES, POWERS, POWERS), min_size=2, max_size=8))
def test_the_battery_keeps_its_limits_and_never_costs_more_than_none(hours):
    columns = [list(column) for column in zip(*hours, strict=True)]
    plan = planned(*columns, battery=BATTERY | {"efficiency": 0.9})
    assert plan.warnings == []
    assert 0.1 - 1e-6 <= plan.soc.min() <= plan.soc.max() <= 0.9 + 1e-6
    assert np.abs(plan.schedule["battery"]).max() <= 5 + 1e-6
    assert plan.cost <= planned(*columns).cost + 1e-4


@pytest.mark.parametrize(
    ("last_row", "cause"),
    [("03:00,1,0.2,0", "rows are missing after"), ("02:00,-1,0.2,0", "demand_kw at")],
)
def test_a_bad_forecast_is_named(tmp_path, last_row, cause):
    rows = [f"2026-06-14T{row}" for row in ("00:00,1,0.2,0", "01:00,1,0.2,0", last_row)]
    (tmp_path / "f.csv").write_text("\n".join(["time,demand_kw,buy_per_kwh,sell_per_kwh", *rows]))
    (tmp_path / "site.toml").write_text('timezone = "UTC"')
    ran = deltagrid("plan", tmp_path / "site.toml", tmp_path / "f.csv")
    assert ran.code == 2
    assert cause in ran.err
