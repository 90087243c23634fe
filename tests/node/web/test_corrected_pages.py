from deltagrid.books.auditing import verified_index
from deltagrid.books.corrections import Corrections
from deltagrid_chaincode.units import PriceInterval
from tests.market import BUY, SELL
from tests.node.books.ledgers import DAY, hourly_market, meter


def test_the_pages_of_a_corrected_period_name_its_correction(tmp_path, serve):
    with hourly_market(ledger := tmp_path / "ledger") as market:
        market.post_prices()
        meter(market, "b", {6: (0, 1, 0)})
        market.round(DAY + 24)
        with verified_index(ledger) as index:
            prices = [PriceInterval(DAY, DAY + 7, 2 * BUY, SELL)]
            market.change(0, correction=Corrections(index).of_prices(prices, "<b>Mistyped"))
    client = serve(ledger)
    for page in (f"/audit/slots/{DAY + 6}", "/home/1", "/community", "/home/1?period=2026-06"):
        assert "&lt;b&gt;Mistyped" in client.get(page).text
    for page in (f"/audit/slots/{DAY + 7}", "/home/0"):
        assert "Mistyped" not in client.get(page).text
    [line] = client.get("/api/statement?until=2026-06-15").json["later_corrections"]
    assert (line["member"], line["rounded"]) == ("b", {"cost": "0.20"})


def test_a_days_own_saving_is_not_passed_off_as_part_of_a_correction(tmp_path, serve):
    with hourly_market(ledger := tmp_path / "ledger") as market:
        market.post_prices((DAY, DAY + 24, 10 * BUY, SELL), (DAY + 24, DAY + 48, BUY, SELL))
        meter(market, "a", dict.fromkeys((12, 36), (1, 0, 0)))
        meter(market, "b", dict.fromkeys((12, 36), (0, 1, 0)))
        market.round(DAY + 40)
        with verified_index(ledger) as index:
            prices = [PriceInterval(DAY, DAY + 24, BUY, SELL)]
            market.change(0, correction=Corrections(index).of_prices(prices, "Mistyped"))
    page = serve(ledger).get("/community").text
    assert "this period saved <strong>\N{MINUS SIGN}€1.65" in page  # 0.15 less 1.80
