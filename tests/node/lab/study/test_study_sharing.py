from random import Random

import numpy as np
import pytest
from pytest import approx

from deltagrid.lab.study.bills import settle
from deltagrid.lab.study.household import run_alone
from deltagrid.lab.study.sharing import run_together
from deltagrid.lab.study.sizing import chosen_plant
from tests.node.lab.study.homes import battery, cases, study_of, write
from tests.runs import HEATER, between, bills, deltagrid, simulate

RESERVE = {"band_per_kw_h": 0.01, "up_per_kwh": 0.1, "down_per_kwh": -0.03}


def together(study):
    return run_together(study, [chosen_plant(study, home) for home in study.homes])


def hourly(**kw_by_hour):
    return lambda time: kw_by_hour.get(f"h{time.hour}", 0)


def test_a_battery_loses_both_ways_and_its_first_charge_is_no_gift(tmp_path):
    extra = {"a": battery(efficiency=0.9)[:-1] + ", soc = 0.85 }"}
    home = cases(tmp_path, {"a": (hourly(h12=2), hourly(h5=3))}, extra=extra)["a"]["battery"]
    assert home["grid_bought_kwh"] == approx(365 * (3 - 2 * 0.81))


@pytest.mark.parametrize(("own_kw", "given_kwh"), [(1, 1.5), (6.5, 0.5), (8, 0)])
def test_a_battery_gives_down_to_70_percent_once_its_own_day_is_covered(
    tmp_path, own_kw, given_kwh
):
    homes = {"a": (hourly(h12=9), hourly(h22=own_kw)), "b": (0, hourly(h18=4))}
    giver, _ = together(study_of(tmp_path, homes, extra={"a": battery(power_kw=9)}))
    assert giver.battery_kwh[18] == approx(-given_kwh)


def test_the_battery_that_holds_most_gives_first_as_in_the_contract(tmp_path):
    homes = {"a": (hourly(h12=9), 0), "b": (hourly(h12=9), 0), "c": (0, hourly(h18=1.5))}
    a, b, _ = together(study_of(tmp_path, homes, extra={"a": battery(), "b": battery(20)}))
    assert (a.battery_kwh[18], b.battery_kwh[18]) == approx((0, -1.5))


@pytest.mark.parametrize(("neighbour_kw", "taken_kwh"), [(0, 1.5), (3, 1), (5, 0)])
def test_a_battery_takes_up_to_30_percent_of_what_no_home_needs(tmp_path, neighbour_kw, taken_kwh):
    homes = {"a": (hourly(h12=4), 0), "b": (0, hourly(h20=5)), "c": (0, hourly(h12=neighbour_kw))}
    _, taker, _ = together(study_of(tmp_path, homes, extra={"b": battery()}))
    assert taker.battery_kwh[12] == approx(taken_kwh)


def test_a_heater_takes_the_neighbours_surplus_and_alone_tops_up(tmp_path):
    study = study_of(tmp_path, {"a": (between(12, 14, 1), 0), "b": (0, 0)}, extra={"b": HEATER})
    heated = together(study)[1].heater_kwh
    assert (list(heated[[12, 13, 20, 21]]), heated.sum()) == (approx([1, 1, 1.5, 0.1]), approx(3.6))
    alone = run_alone(study.homes[1], chosen_plant(study, study.homes[1]), study.period)
    assert list(alone.heater_kwh[20:]) == approx([1.5, 1.5, 0.6, 0])


def test_the_night_purchase_uses_the_cheapest_hours_within_the_contracted_power(tmp_path):
    homes = {"a": (hourly(h12=0.1), lambda time: 0.5 if time.hour < 6 else 2)}
    terms = {"community": {"night_soc": 0.55}, "bill": {"contracted_kw": 3.5}}
    buy = {1: 0.1, 4: 0.12}
    options = {"extra": {"a": battery()}, "prices": lambda time: (buy.get(time.hour, 0.2), 0)}
    (flows,) = together(study_of(tmp_path, homes, terms, **options))
    assert list(flows.battery_kwh[:6]) == approx([0, 3, 0, 0, 1, 0])
    assert flows.soc[5] == approx(0.55)
    home = cases(tmp_path, homes, terms, **options)["a"]
    saved = home["battery"]["first_bill"] - home["community"]["first_bill"]
    assert saved == approx(365 * (4 * 0.2 - 1.05 * (3 * 0.1 + 0.12)))


def test_reserve_earns_on_band_and_calls_and_the_energy_is_bought_back(tmp_path):
    rows = (f"2026-06-14 {hour:02}:00,{0.5 * (hour == 3)}\n" for hour in range(24))
    (tmp_path / "calls.csv").write_text("time,up_share\n" + "".join(rows))
    terms = {"reserve": RESERVE | {"file": "calls.csv", "down_share": 0}}
    homes = {"a": (0, 0), "sun": (hourly(h12=1), hourly(h12=1))}
    year = cases(tmp_path, homes, terms, extra={"a": battery()})["a"]["community"]["cash_flow"][1]
    assert year["reserve"] == approx(-365 * (24 * 0.01 + 0.5 * 0.1))
    assert year["purchases"] == approx(365 * 0.5 * 0.2 * 1.05)


def test_a_band_earns_the_same_in_a_study_and_in_the_running_plant(tmp_path):
    nothing = dict.fromkeys(("up_share", "down_share", "up_per_kwh", "down_per_kwh"), 0)
    terms, homes = {"reserve": nothing | {"band_per_kw_h": 0.02}}, {"a": (between(9, 15, 2.5), 0.6)}
    market = "slot_seconds = 3600\n[plugin.vpp]\nband_per_kw_h = 0.02"
    options = {"extra": {"a": battery(8, 3, 0.9)}, "market": market, "days": 2}
    year = cases(tmp_path, homes, terms, **options)["a"]["community"]["cash_flow"][1]
    an_hour = 0.1 * 8 * 0.9 * 0.02
    assert year["reserve"] == approx(-8760 * an_hour)
    simulate(tmp_path / "community.toml", tmp_path / "out")
    # The plant meters for an hour, and then sells from the next.
    assert float(bills(tmp_path / "out", "plant_revenue")["a"]) == approx(46 * an_hour, 1e-3)


def test_a_backup_site_sells_no_band(tmp_path):
    terms = {"reserve": RESERVE | {"up_share": 1, "down_share": 0}}
    extra = {"a": battery() + "\nbackup = {}"}
    (flows,) = together(study_of(tmp_path, {"a": (hourly(h12=1), 1)}, terms, extra=extra))
    assert (flows.band_kw.max(), flows.soc.min()) == (0, approx(0.15))


def test_a_battery_takes_nothing_that_its_own_sun_will_bring(tmp_path):
    homes = {"a": (hourly(h9=4), 0), "b": (hourly(h13=9), hourly(h20=8))}
    _, late = together(study_of(tmp_path, homes, extra={"b": battery(power_kw=9)}))
    assert (late.battery_kwh[9], late.battery_kwh[13]) == approx((0, 7))


@pytest.mark.parametrize(("night_price", "sun_kw"), [(0.17, 0.1), (0.05, 9)])
def test_nothing_is_bought_at_night_at_a_loss_or_before_a_sunny_day(tmp_path, night_price, sun_kw):
    options = {
        "extra": {"a": battery(efficiency=0.9)},
        "prices": lambda time: (night_price if time.hour < 6 else 0.2, 0),
    }
    terms = {"community": {"night_soc": 0.55}}
    (flows,) = together(study_of(tmp_path, {"a": (hourly(h12=sun_kw), 1)}, terms, **options))
    assert flows.intraday_kwh.sum() == 0


def test_a_battery_never_feeds_the_heater(tmp_path):
    study = study_of(tmp_path, {"a": (hourly(h12=9), 0)}, extra={"a": f"{battery()}\n{HEATER}"})
    flows = run_alone(study.homes[0], chosen_plant(study, study.homes[0]), study.period)
    assert (flows.heater_kwh[20], flows.battery_kwh.min()) == approx((1.5, 0))


@pytest.mark.parametrize(
    ("terms", "code", "told"),
    [
        ({"community": {"intraday_markup": 1}}, 0, "adds 100%"),
        ({"community": {"intraday_markup": 1.05}}, 2, "write 0.05"),
        ({"reserve": RESERVE | {"up_share": 0.1, "down_share": 0}}, 0, "calls up pay 0.1 a kWh"),
    ],
)
def test_terms_that_the_plant_would_take_otherwise_are_pointed_out(tmp_path, terms, code, told):
    ran = deltagrid("study", "compare", *write(tmp_path, {"a": (hourly(h12=1), 1)}, terms))
    assert (ran.code, told in " ".join(ran.err.split())) == (code, True), ran.err


@pytest.mark.parametrize("seed", range(6))
def test_energy_is_conserved_and_limits_hold(tmp_path, seed):
    random = Random(seed)

    def power(most_kw):
        return lambda _: round(most_kw * random.random() ** 3, 3)

    homes = {name: (power(random.choice([1, 9])), power(3)) for name in "abcd"}
    extra = {n: battery(random.randint(1, 12), random.choice([0.3, 4]), 0.9) for n in "abc"}
    extra["c"] += "\n" + HEATER
    extra["d"] = HEATER.replace(" }", ", modulating = false }")
    calls = {"up_share": random.choice([0, 0.3, 1]), "down_share": random.choice([0.1, 1])}
    terms = {"reserve": RESERVE | calls, "community": {"night_soc": 0.55}}
    terms["step_minutes"] = random.choice([15, 60])
    study = study_of(tmp_path, homes, terms, days=2, extra=extra)
    flows, step_h = together(study), study.period.step_h
    for home, each in zip(study.homes[:3], flows, strict=False):
        own, kwh = home.member.battery, each.battery_kwh + each.down_kwh - each.up_kwh
        stored_kwh = np.where(kwh > 0, 0.9 * kwh, kwh / 0.9)
        assert np.diff(each.soc) * own.capacity_kwh == approx(stored_kwh[1:], abs=1e-9)
        assert 0.05 - 1e-9 <= each.soc.min() <= each.soc.max() <= 0.95 + 1e-9
        assert np.abs(kwh).max() <= own.power_kw * step_h + 1e-9
    assert [each.heater_kwh.sum() for each in flows[2:]] == approx([7.2, 7.2], abs=1e-4)
    local_kwh = np.array([trades.bought_kwh for trades in settle(flows, study.period)])
    grid_kwh = -np.array([each.net_kwh for each in flows]) - local_kwh
    assert local_kwh.any()
    assert local_kwh.sum(axis=0) == approx(0, abs=1e-9)
    assert not ((grid_kwh > 1e-5).any(axis=0) & (grid_kwh < -1e-5).any(axis=0)).any()
