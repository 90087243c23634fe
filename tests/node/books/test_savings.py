"""The grid charges 0.20 and pays 0.05, unless a test says otherwise."""

import pytest
from pytest import approx

from deltagrid.lab.results.history import History
from tests.market import BUY, SELL
from tests.node.books.ledgers import BATTERY, DAY, HEATER, hourly_market, meter, savings, stated
from tests.runs import bills, deltagrid, write_community

CHEAP_NIGHT = (DAY, DAY + 7, BUY // 2, SELL), (DAY + 7, DAY + 99, BUY, SELL)
TANK, STORE, BOTH = {"heater": HEATER}, {"battery": BATTERY}, {"heater": HEATER, "battery": BATTERY}
ON = 0, 0, 1


@pytest.mark.parametrize(
    ("equipment", "flows", "shifted"),
    [
        pytest.param(TANK, {2: ON, 3: ON}, 0.2, id="heated at night"),
        pytest.param(TANK, {2: (0, 0, 0.5)}, 0.05, id="took a quarter of its heat"),
        pytest.param(TANK, {12: (3, 0, 0)}, 0, id="heater off at the breaker"),
        pytest.param(TANK, {12: (1, 0, 0), 13: (1, 0, 0), 22: ON}, -0.15, id="missed its own sun"),
        pytest.param(TANK, {2: ON, 20: ON, 21: ON}, 0, id="a pump beside the heater"),
        pytest.param({}, {2: ON, 20: (0, 1, -1)}, 0, id="nothing declared"),
        pytest.param(STORE, {2: ON, 20: (0, 1, -1)}, 0.1, id="charged at night"),
        pytest.param(STORE, {2: ON}, 0, id="still holds the charge"),
        pytest.param(STORE, {2: ON, 44: (0, 1, -1)}, 0.1, id="used it the next day"),
        pytest.param(STORE, {12: (1, 0, 0), 20: (0, 1, 0)}, 0, id="battery switched off"),
        pytest.param(STORE, {12: (1, 0, 1), 13: (0, 0, -1), 20: (0, 1, 0)}, -0.15, id="sold it"),
        pytest.param(BOTH, {2: ON, 3: ON, 12: (1, 0, 1), 18: (0, 1, -1)}, 0.2, id="both"),
    ],
)
def test_a_lone_home_shares_nothing_and_shifts_only_what_it_took(
    tmp_path, equipment, flows, shifted
):
    with hourly_market(ledger := tmp_path / "ledger", **equipment) as market:
        market.post_prices(*CHEAP_NIGHT)
        meter(market, "b", flows)
        for hour in (3, 13, 21, 48):  # each statement resumes the last one's estimate
            market.round(DAY + hour)
            found = savings(ledger)
    assert found == approx((0, shifted))
    history = History(ledger)
    assert (history.alone_pico[1] - history.unshared_pico[1]) / 1e12 == approx(shifted)


@pytest.mark.parametrize("equipment", [TANK, STORE])
def test_energy_stored_from_the_neighbours_is_no_loss_in_the_afternoon(tmp_path, equipment):
    with hourly_market(ledger := tmp_path / "ledger", **equipment) as market:
        market.post_prices()
        meter(market, "a", {12: (1, 0, 0)})
        meter(market, "b", {12: ON})
        market.round(DAY + 15)
        afternoon = savings(ledger)
        market.round(DAY + 24)
    assert afternoon == approx((0.20 - 0.095, 0))
    assert savings(ledger, "--until", "2026-06-14T15:00") == afternoon
    assert savings(ledger) == afternoon


def test_every_form_has_the_unshared_cost(tmp_path):
    with hourly_market(ledger := tmp_path / "ledger", **TANK) as market:
        market.post_prices(*CHEAP_NIGHT)
        meter(market, "b", {2: ON})
        market.round(DAY + 24)
    assert stated(ledger)["total"]["rounded"]["cost_unshared"] == "0.10"
    table, csv, html = (
        deltagrid("audit", "statement", ledger, "--format", form).out
        for form in ("table", "csv", "html")
    )
    sentence = "Sharing saved 0.00 EUR. Shifting loads saved an estimated 0.10 EUR."
    assert sentence in table
    assert sentence in html
    assert csv.split("\n")[0].endswith(
        ",plant_revenue,cost_unshared,corrections,correction_reasons"
    )


def test_a_run_reports_the_unshared_cost_and_says_synthetic_once(tmp_path):
    path = write_community(tmp_path / "in", {"a": (1, 0), "b": (0, 1)}, market="slot_seconds = 900")
    path.write_text(path.read_text().replace('"test"', '"Two (synthetic)"'))
    text = deltagrid("simulate", path, "--out", tmp_path / "out").out
    assert text.startswith("Two (synthetic): 2 members")
    assert "Sharing saved 3.60 EUR.\n" in text
    unshared = bills(tmp_path / "out", "cost_unshared")
    assert [float(unshared[name]) for name in "ab"] == approx([-1.2, 4.8])
