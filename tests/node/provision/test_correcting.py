"""Adopting format 3 and correcting, through the commands, on an embedded ledger."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from deltagrid.files.community import load_community
from deltagrid.provision.embedded_home import EmbeddedHome
from deltagrid.provision.proposal import read_proposal, write_proposal
from deltagrid_chaincode import drafts
from deltagrid_chaincode import records_pb2 as pb
from tests.fabric import write_members
from tests.market import Market
from tests.node.provision.commands import attempt, network, refusal
from tests.runs import deltagrid

MAJORITY = "--signed-by", "a,b"


@pytest.fixture
def market(tmp_path, monkeypatch):
    """Format 2. Each home drew 1 kW for 24 hours: 12 at 0.20, 6 at 30, and 6 at 0.30."""
    path, root = write_members(tmp_path, "abc"), tmp_path / "net"
    path.write_text(path.read_text() + "[market]\nslot_seconds = 3600\n")
    monkeypatch.setattr(drafts, "LEDGER_FORMAT", 2)
    assert attempt("init", path, "--out", root, "--ledger", "embedded").code == 0
    with EmbeddedHome(root / "homes/a").ledger() as ledger:
        market = Market("a", submit=lambda *c: ledger.submit(*c).event, evaluate=ledger.evaluate)
        roster, market.root = market.roster(), root
        market.id, market.charter, market.names = roster.id, roster.charter, roster.member_ids
        market.keys = {n: EmbeddedHome(root / "homes" / n).credentials.signing_key for n in "abc"}
        start = roster.charter.first_slot
        hours = (0, 12, 200_000), (12, 18, 30_000_000), (18, 99, 300_000)
        market.post_prices(*((start + a, start + b, buy, 50_000) for a, b, buy in hours))
        market.meter(range(start, start + 24), **dict.fromkeys("abc", (0, 1_000_000, 0)))
        market.round(start + 24)
        yield market


def period(market, first_hour, end_hour):
    start, until = (
        datetime.fromtimestamp((market.charter.first_slot + hour) * 3600, UTC).isoformat()
        for hour in (first_hour, end_hour)
    )
    return "--from", start, "--until", until, "--reason", "30 was typed for 0.30"


def test_a_majority_puts_a_mistyped_price_right(market, tmp_path):
    homes, proposal = market.root / "homes", tmp_path / "correction.json"
    propose = "correct-prices", homes / "a", *period(market, 12, 18), "--buy-per-kwh", 0.3
    assert "format 2; first run `network adopt-format`" in refusal(*propose, "--out", proposal)
    assert "than 10.00 per kWh" in network("adopt-format", market.root, *MAJORITY)["effects"][-1]
    assert not network("adopt-format", market.root, *MAJORITY)["changed"]
    assert network(*propose, "--out", proposal)["changed"]

    forged = read_proposal([proposal])
    change = pb.Change.FromString(forged.change)
    change.correction.prices.quantities[0].grid_bought_milliwh[1] = 0
    forged.change = change.SerializeToString()
    write_proposal(tmp_path / "forged.json", forged)
    assert "differ" in refusal("sign", tmp_path / "forged.json", homes / "b", "--yes")

    effects = network("sign", proposal, homes / "a", "--yes")["effects"]
    assert "were 30.00 (buy) and 0.05 (sell); they become 0.30 (buy) and 0.05" in effects[2]
    assert effects[-1] == "  c: -178.2000 (neighbours +0.0000, grid -178.2000)"
    assert not network(*propose, "--out", proposal)["changed"]  # it keeps its signature
    assert network("submit", proposal, homes / "a", code=1)["missing_signatures"] == 1
    network("sign", proposal, homes / "c", "--yes")
    assert market.costs()["a"] == Decimal("184.2")
    assert network("submit", proposal, homes / "a")["changed"]
    assert not network("submit", proposal, homes / "b")["changed"]
    assert market.costs() == dict.fromkeys("abc", 6)
    assert deltagrid("audit", "verify", market.root / "ledger").code == 0
    lines = deltagrid("audit", "statement", market.root / "ledger", "--json").json["members"]
    assert [Decimal(line["cost"]) for line in lines] == [6] * 3


def test_the_short_cut_corrects_once_and_explains_bad_input(market, tmp_path):
    root, day = market.root, period(market, 0, 24)
    network("adopt-format", root, *MAJORITY)
    lost = "correct-energy", root, "c", *day, "--import-kwh", 2
    assert network(*lost, "--signed-by", "c", code=1)["missing_signatures"] == 1
    assert [network(*lost, *MAJORITY)["changed"] for _ in range(2)] == [True, False]
    to_tariff = "correct-prices", root, *day, *MAJORITY
    assert [network(*to_tariff)["changed"] for _ in range(2)] == [True, False]
    assert market.costs() == {"a": Decimal("4.8"), "b": Decimal("4.8"), "c": Decimal("5.2")}

    assert "limit of 10" in refusal(*to_tariff, "--buy-per-kwh", 30, code=1)
    assert "not a number" in refusal(*to_tariff, "--buy-per-kwh", "nan")
    assert "only settled" in refusal("correct-prices", root, *period(market, 0, 25), *MAJORITY)
    assert "--import-kwh" in refusal("correct-energy", root, "c", *day, *MAJORITY)
    path = tmp_path / "community.toml"
    path.write_text(path.read_text() + "max_price_per_kwh = 40\n")
    assert [network("limit-prices", root, *MAJORITY)["changed"] for _ in range(2)] == [True, False]
    market.round(market.charter.first_slot + 30)
    assert network(*to_tariff, "--buy-per-kwh", 30)["changed"]


@pytest.mark.parametrize(
    ("currency", "buy", "sell", "limit"),
    [
        ("EUR", 30, 0.05, 10),
        ("usd", 30, 0, 10),
        ("£", 0.3, 5, 10),
        ("AUD", 0.3, 0.05, 20),
        ("EUR", 12, 3, 60),
        ("JPY", 31, 0, 1e6),
        ("HUF", 70, 5, 1e6),
    ],
)
def test_the_default_price_limit_fits_the_currency_and_tariff(tmp_path, currency, buy, sell, limit):
    path = tmp_path / "community.toml"
    path.write_text(
        f'name = "x"\ntimezone = "UTC"\ncurrency = "{currency}"\n[[member]]\nid = "a"\n'
        f"[tariff]\nbuy_per_kwh = {buy}\nsell_per_kwh = {sell}\n",
        encoding="utf-8",
    )
    assert load_community(path).price_limit_per_kwh == limit


@pytest.mark.parametrize("start", ["00:00", ""])
def test_a_period_without_a_date_is_not_taken_for_the_first_day(market, start):
    network("adopt-format", market.root, *MAJORITY)
    times = "--from", start, *period(market, 0, 24)[2:]
    assert "give the date" in refusal("correct-prices", market.root, *times, *MAJORITY)


def test_signers_are_told_of_energy_that_was_corrected_before(market):
    network("adopt-format", market.root, *MAJORITY)

    def is_told(member, *hours):
        lost = "correct-energy", market.root, member, *period(market, *hours), "--import-kwh", 2
        return "on top of correction 1" in " ".join(network(*lost, *MAJORITY)["effects"])

    asked = ("c", 0, 6), ("c", 6, 9), ("b", 0, 6), ("c", 0, 7)
    assert [is_told(*each) for each in asked] == [False, False, False, True]
