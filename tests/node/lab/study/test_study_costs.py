import numpy as np
import pytest
from pytest import approx

from deltagrid.lab.study import comparison
from deltagrid.lab.study.inputs import load_study
from deltagrid.lab.study.lifetime import payback_years
from tests.node.lab.study.homes import answer, battery, cases, study_of, write
from tests.runs import between, bills, simulate

NOON = between(12, 14, 3)


def test_the_papers_power_toll(tmp_path):
    bill = {"power_toll_per_kw_day": 0.088, "electricity_tax": 0.0511, "vat": 0.21}
    terms = {"days_per_year": 364, "bill": bill | {"contracted_kw": 4.5}}
    grid = cases(tmp_path, {"a": (NOON, 0)}, terms)["a"]["grid"]
    assert grid["first_bill"] == approx(183.3, abs=0.05)


def test_purchases_are_taxed_and_sales_are_not(tmp_path):
    bill = {"electricity_tax": 0.05, "vat": 0.2, "meter_per_day": 0.1}
    pv = cases(tmp_path, {"a": (NOON, 1)}, {"bill": bill})["a"]["pv"]
    assert pv["first_bill"] == approx(365 * ((22 * 0.2 * 1.05 + 0.1) * 1.2 - 4 * 0.05))


@pytest.mark.parametrize(("pv_kw", "daily"), [(3, (22 * 0.2 - 4 * 0.05) * 1.2), (60, 0)])
def test_netted_exports_lower_the_taxed_purchases_but_not_below_zero(tmp_path, pv_kw, daily):
    terms = {"bill": {"exports": "netted", "vat": 0.2}}
    pv = cases(tmp_path, {"a": (between(12, 14, pv_kw), 1)}, terms)["a"]["pv"]
    assert pv["first_bill"] == approx(365 * daily)


def test_a_netted_month_does_not_pay_for_the_next(tmp_path):
    homes = {"a": (lambda time: 9 * (time.month == 6), 1)}
    pv = cases(tmp_path, homes, {"bill": {"exports": "netted"}}, day="2026-06-30", days=2)["a"][
        "pv"
    ]
    assert pv["first_bill"] == approx(365 / 2 * 24 * 0.2)


def test_present_cost_is_a_growing_annuity(tmp_path):
    terms = {"discount_rate": 0.05, "price_growth": 0.02}
    grid = cases(tmp_path, {"a": (NOON, 1)}, terms)["a"]["grid"]
    assert grid["present_cost"] == approx(1752 * (1 - (1.02 / 1.05) ** 15) / 0.03)


def test_payback_is_the_investment_over_the_yearly_saving(tmp_path):
    home = cases(tmp_path, {"a": (NOON, 1)}, {"pv": {"cost_per_kw": 100, "fixed_cost": 95}})["a"]
    assert home["pv"]["payback_years"] == approx(1095 / (365 * (2 * 0.2 + 4 * 0.05)))
    assert home["grid"]["payback_years"] is None


@pytest.mark.parametrize(
    ("savings", "years"), [([-10, 8, 8, -10, 8], 3.5), ([-10, 20, -11], None), ([-10, 5, 5], 2)]
)
def test_payback_counts_only_once_it_lasts(savings, years):
    assert payback_years(np.array(savings, dtype=float)) == years


def test_parts_are_replaced_and_their_unused_life_is_credited(tmp_path):
    terms = {"pv": {"inverter_life_years": 5}, "battery": {"life_years": 6}}
    years = cases(tmp_path, {"a": (NOON, 1)}, terms, extra={"a": battery()})["a"]["battery"]
    paid = {year["year"]: year["replacements"] for year in years["cash_flow"]}
    assert {y: c for y, c in paid.items() if c} == {5: 1500, 6: 5000, 10: 1500, 12: 5000}
    assert years["cash_flow"][-1]["residual_value"] == -2500
    assert years["investment"] == 10_500 + 5000 + 1210


def test_panels_and_batteries_fade_and_a_new_battery_is_whole(tmp_path):
    fading = {"degradation_per_year": 0.1}
    terms = {"pv": fading, "battery": fading | {"life_years": 7}}
    homes, extra = {"a": (between(12, 13, 50), between(18, 22, 2))}, {"a": battery(power_kw=10)}
    home = cases(tmp_path, homes, terms, extra=extra)["a"]
    assert home["pv"]["cash_flow"][15]["sales"] == approx(-365 * 50 * 0.9**14 * 0.05)
    bought = [home["battery"]["cash_flow"][year]["purchases"] / 365 / 0.2 for year in (1, 7, 8)]
    assert bought == approx([1, 8 - 7 * 0.9**6, 1])


def test_interpolated_years_agree_with_simulating_each(tmp_path, monkeypatch):
    homes = {"a": (between(9, 16, 2), 0.6), "b": (0, 0.4)}
    study = load_study(*write(tmp_path, homes, base={}, extra={"a": battery()}))
    quick = comparison.compare(study).total["community"].cash.present_cost
    monkeypatch.setattr(comparison, "simulated_years", lambda _: range(1, 16))
    assert quick == approx(comparison.compare(study).total["community"].cash.present_cost, 0.001)


def test_the_community_pays_what_the_ledger_bills(tmp_path):
    homes = {"a": (between(9, 17, 3), 0.5), "b": (between(11, 13, 1), 1.2), "c": (0, 0.7)}
    files = write(
        tmp_path, homes, {"step_minutes": 15}, prices=lambda t: (0.1 + t.hour / 99, -0.01)
    )
    simulate(files[0], tmp_path / "out")
    found = answer("compare", *files)["homes"]
    for case, column in (("community", "cost"), ("pv", "cost_alone")):
        daily = {home["member"]: home["cases"][case]["first_bill"] / 365 for home in found}
        billed = {name: float(cost) for name, cost in bills(tmp_path / "out", column).items()}
        assert daily == approx(billed, abs=1e-4)


def test_shared_energy_bears_its_toll_and_the_taxes(tmp_path):
    terms = {"community": {"toll_per_kwh": 0.03}, "bill": {"vat": 0.2}}
    buyer = cases(tmp_path, {"a": (NOON, 0), "b": (0, between(12, 14, 1))}, terms)["b"]
    assert buyer["community"]["first_bill"] == approx(365 * 2 * (0.095 + 0.03) * 1.2)


@pytest.mark.parametrize(
    ("use_kwh", "printed_kwh"), [(2086.7, 3.2), (3881.4, 5.9), (1388, 2.1), (7496, 11.4)]
)
def test_battery_sizes_of_the_papers_first_table(tmp_path, use_kwh, printed_kwh):
    (home,) = answer("size", write(tmp_path, {"a": (NOON, use_kwh / 8760)})[0])["homes"]
    assert round(home["exact_battery_kwh"], 1) == printed_kwh
    assert home["battery_kwh"] == round(printed_kwh)


def test_panels_cover_the_use_with_a_neighbours_sun_if_the_roof_allows(tmp_path):
    homes = {"a": (between(10, 15, 8), 0.5), "b": (0, 0.51), "c": (0, 5)}
    found = answer("size", write(tmp_path, homes)[0])
    assert [home["pv_kw"] for home in found["homes"]] == [3.0, 3.3, 9.9]
    assert "c's max_pv_kw holds its PV to 33% of its use" in found["warnings"]


def test_a_roof_holds_at_least_what_is_on_it(tmp_path):
    study = study_of(tmp_path, {"a": (NOON, 1)}, {"sizing": {"max_pv_kw": 2}})
    assert study.homes[0].max_pv_kw == 10


def test_own_sizes_come_before_installed_ones_and_those_before_the_rule(tmp_path):
    homes, extra = dict.fromkeys("ab", (between(10, 15, 8), 0.5)), {"a": battery(), "b": battery()}
    for keep, expected in ((True, (10, 10)), (False, (3, 7))):
        sizing = {"keep_installed": keep, "autonomy_days": 0.5}
        terms = {"sizing": sizing, "home": [{"id": "b", "pv_kw": 1, "battery_kwh": 2}]}
        found = cases(tmp_path, homes, terms, extra=extra).values()
        sizes = [(home["battery"]["pv_kw"], home["battery"]["battery_kwh"]) for home in found]
        assert sizes == [expected, (1, 2)]


def test_the_sweep_finds_the_plant_that_just_meets_the_demand(tmp_path):
    """Exports earn nothing. 2.8 kWh by day and 2.1 by night need 4.9 kW, and 3 kWh at 70%."""
    terms = {
        "pv": {"cost_per_kw": 100},
        "battery": {"cost_per_kwh": 50, "fixed_cost": 100, "efficiency": 1, "kw_per_kwh": 1},
        "sizing": {"autonomy_days": 0.8, "panel_kw": 0.1},
    }
    homes = {"a": (between(12, 13, 10), lambda time: {12: 2.8, 20: 2.1}.get(time.hour, 0))}
    files = write(tmp_path, homes, terms, prices=lambda _: (0.2, 0))
    (home,) = answer("size", *files, "--sweep")["homes"]
    assert (home["cheapest_pv_kw"], home["cheapest_battery_kwh"]) == (4.9, 3)
    assert home["cheapest_present_cost"] == approx(490 + 250)


def test_the_sweep_buys_nothing_that_loses_and_says_when_the_roof_is_full(tmp_path):
    for cost_per_kw, pv_kw in ((1e5, 0), (1, 9.9)):
        files = write(tmp_path, {"a": (NOON, 1)}, {"pv": {"cost_per_kw": cost_per_kw}})
        found = answer("size", *files, "--sweep")
        assert found["homes"][0]["cheapest_pv_kw"] == pv_kw
        assert any("might be cheaper" in text for text in found["warnings"]) == bool(pv_kw)


def test_a_day_on_which_clocks_change_keeps_its_energy(tmp_path):
    study = study_of(tmp_path, {"a": (NOON, 1)}, day="2026-03-29")
    assert (len(study.period), study.homes[0].daily_use_kwh) == (23, approx(24))
