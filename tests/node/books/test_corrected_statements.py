from decimal import Decimal

import pytest
from pytest import approx

from deltagrid.books.auditing import verified_index
from deltagrid.books.corrections import Corrections
from deltagrid.lab.results.files import write_results
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import PriceInterval
from tests.market import BUY, SELL
from tests.node.books.ledgers import (
    BATTERY,
    DAY,
    HEATER,
    KWH,
    hourly_market,
    meter,
    savings,
    stated,
)
from tests.runs import bills, deltagrid

RIGHT = PriceInterval(DAY, DAY + 7, BUY // 2, SELL), PriceInterval(DAY + 7, DAY + 99, BUY, SELL)
WRONG = RIGHT[0]._replace(buy_micro_per_kwh=3 * BUY), RIGHT[1]
REASON = "<b>Mistyped</b> price"
MONEY = "cost", "cost_unshared", "cost_alone"


def trade(market, prices):
    market.post_prices(*prices)
    meter(market, "a", {3: (0.7, 0.1, 0), 12: (2, 0.3, 0)})
    meter(market, "b", {2: (0, 0.2, 1), 3: (0, 0.1, 2), 4: (0, 0, 1), 30: (0, 1, -1)})
    meter(market, "c", {3: (0, 0.333, 0), 12: (0, 1, 0)})
    market.round(DAY + 24)


def repricing(ledger):
    with verified_index(ledger) as index:
        return Corrections(index).of_prices(RIGHT[:1], REASON)


@pytest.mark.parametrize("equipment", [{"heater": HEATER}, {"battery": BATTERY}])
def test_corrected_prices_give_the_bills_and_savings_of_the_right_ones(tmp_path, equipment):
    with hourly_market(tmp_path / "right", **equipment) as market:
        trade(market, RIGHT)
        market.round(DAY + 48)
    with hourly_market(ledger := tmp_path / "ledger", **equipment) as market:
        trade(market, WRONG)
        handed_over = stated(ledger, "--until", "2026-06-15")
        market.change(0, correction=repricing(ledger))
        stated(ledger)
        market.round(DAY + 48)
        accounts = market.costs()
    again, whole = stated(ledger, "--until", "2026-06-15"), stated(ledger)
    assert (again["members"], again["corrections"]) == (handed_over["members"], [])
    assert {line["member"]: Decimal(line["cost"]) for line in whole["members"]} == accounts
    write_results(tmp_path, range(DAY, DAY + 48))
    for name in MONEY:
        found = [Decimal(line[name]) for line in whole["members"]]
        assert found == [Decimal(line[name]) for line in stated(tmp_path / "right")["members"]]
        assert found == list(bills(tmp_path, name).values())
    lines = stated(ledger, "--from", "2026-06-15")["corrections"]
    assert [(line["member"], line["reason"]) for line in lines] == [(m, REASON) for m in "abc"]
    total = sum(Decimal(line["cost"]) for line in lines)
    assert sum(Decimal(line["rounded"]["cost"]) for line in lines) == round(total, 2)
    assert sum(bills(tmp_path, "corrections").values()) == total
    assert "&lt;b&gt;Mistyped" in (tmp_path / "report.html").read_text()
    assert deltagrid("audit", "verify", ledger, "--json").json["corrections"] == 1


def test_added_energy_is_a_line_in_every_form_and_no_saving(tmp_path):
    with hourly_market(ledger := tmp_path / "ledger") as market:
        trade(market, RIGHT)
        energy = pb.EnergyChange(member=2, import_milliwh=5 * KWH)
        period = {"first_slot": DAY + 10, "end_slot": DAY + 15}
        market.change(0, correction=pb.Correction(reason=REASON, energy=energy, **period))
    total = stated(ledger, "--from", "2026-06-15")["total"]
    assert [float(total[name]) for name in MONEY] == approx([1, 1, 1])
    for form, reason in {"table": REASON, "csv": REASON, "html": "&lt;b&gt;Mistyped"}.items():
        command = "audit", "statement", ledger, "--format", form, "--member"
        text = deltagrid(*command, "c").out
        assert reason in text
        assert "import +5.000 kWh" in text
        assert reason not in deltagrid(*command, "a").out


def test_verify_names_a_correction_with_false_quantities(tmp_path):
    with hourly_market(ledger := tmp_path / "ledger") as market:
        trade(market, WRONG)
        correction = repricing(ledger)
        correction.prices.quantities[0].grid_bought_milliwh[1] -= 1000
        market.change(0, correction=correction)
    ran = deltagrid("audit", "verify", ledger)
    assert ran.code == 1
    assert "correction 1" in ran.err


def test_a_corrected_periods_statement_names_the_later_correction(tmp_path):
    with hourly_market(ledger := tmp_path / "ledger") as market:
        trade(market, WRONG)
        market.change(0, correction=repricing(ledger))
    day, next_day = ("--until", "2026-06-15"), ("--from", "2026-06-15")
    assert stated(ledger, *day)["later_corrections"] == stated(ledger, *next_day)["corrections"]
    for period in ((), next_day, (*day, "--from", "07:00")):
        assert stated(ledger, *period)["later_corrections"] == []
    for form, reason in {"table": REASON, "html": "&lt;b&gt;Mistyped"}.items():
        text = deltagrid("audit", "statement", ledger, *day, "--format", form).out
        assert reason in text.partition("later bills include")[2]


def test_a_correction_of_a_later_day_keeps_the_shifting_of_an_absent_member(tmp_path):
    with hourly_market(ledger := tmp_path / "ledger", heater=HEATER) as market:
        market.post_prices(*RIGHT)
        meter(market, "b", {2: (0, 0, 1), 3: (0, 0, 1)})  # at half the top-up's price
        market.round(DAY + 12)
        market.round(DAY + 48, "ac")
        with verified_index(ledger) as index:
            prices = [PriceInterval(DAY + 30, DAY + 31, 2 * BUY, SELL)]
            market.change(0, correction=Corrections(index).of_prices(prices, REASON))
        market.round(DAY + 49)
    assert savings(ledger) == approx((0, 0.2))
