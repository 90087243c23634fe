"""A corrected ledger must bill, to the last digit, as one that was right from the start."""

from contextlib import closing, contextmanager
from decimal import Decimal
from itertools import pairwise
from random import Random

import pytest

from deltagrid.books.auditing import verified_index
from deltagrid.books.corrections import Corrections, mismatched_corrections
from deltagrid.model.errors import InputError
from deltagrid_chaincode import adjustments
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.refusal import RefusalError
from deltagrid_chaincode.signing import public_bytes
from deltagrid_chaincode.units import PriceInterval
from deltagrid_network.embedded import EmbeddedLedger
from tests.market import START, Market, key_for, parameters

END = START + 90


def tariff(random, first_slot=START, end_slot=END):
    edges = [first_slot, *sorted(random.sample(range(first_slot + 1, end_slot), 5)), end_slot]
    return [
        PriceInterval(first, end, random.randint(-99_999, 9_999_999), random.randint(-9999, 99_999))
        for first, end in pairwise(edges)
    ]


def terms(ledger_format=3):
    limit = {"max_price_micro_per_kwh": 10**7}
    return {"format_version": ledger_format, "parameters": parameters(grace_slots=5, **limit)}


def live(market, seed, *posts):
    """90 slots in which c leaves after 40, and d reports only the first 30."""
    random = Random(seed)
    market.post_prices()
    for prices in posts:
        market.post_prices(*prices)
    for slot in range(START, END):
        for name in "abcd":
            flow = random.randrange(60_000), random.randrange(40_000), random.randint(-9000, 9000)
            market.meter(slot, **{name: flow})
    market.round(START + 30)
    market.leave("c", START + 40)
    market.round(START + 40, "abc")
    market.round(END + 10, "ab")
    return market


class Stored(Market):
    """A market on an embedded ledger, whose members draft corrections from its index."""

    def __init__(self, folder, ledger_format=3):
        super().__init__("abcd", ledger_key=public_bytes(key_for("ledger")), **terms(ledger_format))
        self.path = folder / "ledger"
        self.ledger = EmbeddedLedger.create(
            self.path, self.signed_charter, key_for("ledger"), durable=False
        )
        self.submit, self.evaluate = (
            lambda *call: self.ledger.submit(*call).event,
            self.ledger.evaluate,
        )

    @contextmanager
    def corrections(self):
        with verified_index(self.path) as index:
            yield Corrections(index)

    def of_prices(self, prices):
        with self.corrections() as corrections:
            return corrections.of_prices(prices, "mistyped")

    def of_energy(self, slots, reason="lost", **energy):
        with self.corrections() as corrections:
            return corrections.of_energy(slots, pb.EnergyChange(**energy), reason)

    def book(self, correction):
        """Book it, and check that it moves the money that its signers were shown."""
        with self.corrections() as corrections:
            shown, before = corrections.preview(correction).changes, self.costs()
        self.change(0, correction=correction, by="ab")
        for member, (name, cost) in enumerate(self.costs().items()):
            assert (cost - before[name]) * 10**12 == (
                shown[member].cost_pico if member in shown else 0
            )

    def mismatches(self):
        with verified_index(self.path) as index:
            return mismatched_corrections(index)


@pytest.fixture
def market(tmp_path):
    with closing((stored := Stored(tmp_path)).ledger):
        yield live(stored, 0)


@pytest.mark.parametrize("seed", range(6))
def test_repricing_twice_is_exact_with_late_energy_a_leaver_and_any_format(
    tmp_path, monkeypatch, seed
):
    if seed >= 3:  # so that unlike changes share a group, as in a year of hourly prices
        monkeypatch.setattr(adjustments, "MAX_QUANTITY_ROWS", 16)
    random, founded_in = Random(seed), seed % 3 + 1
    wrong, first = tariff(random), tariff(random, START + 7, END - 20)
    second = tariff(random, START + 25, END)
    right = live(Market("abcd", **terms()).found(), seed, wrong, first, second)
    with closing((market := Stored(tmp_path, founded_in)).ledger):
        live(market, seed, wrong)
        if founded_in < 3:
            market.change(END + 11, adopt_format=3)
        market.book(market.of_prices(first))
        for each in market, right:  # some late energy between the two, and the rest after both
            part = each.series("d", START + 30, START + 50)
            each.round(END + 11, ["a", "b", each.reading("d", END + 11, series=part)])
        market.book(market.of_prices(second))
        assert market.ask("bills") == right.ask("bills")
        for each in market, right:
            each.round(END + 12)
        assert market.ask("bills") == right.ask("bills")
        assert Decimal(market.ask("bill", "d")["late_kwh"]) > 0
        assert (market.of_prices(second), market.mismatches()) == (None, [])


def test_corrected_energy_costs_the_grids_prices_and_follows_their_correction(market):
    before, slots = market.costs(), range(START, START + 40)
    lost = {"member": 2, "import_milliwh": 4_000_000, "export_milliwh": 1_000_000}
    market.book(market.of_energy(slots, **lost))
    assert market.costs() == before | {"c": before["c"] + Decimal("0.75")}
    assert market.of_energy(slots, **lost) is None
    dearer = [PriceInterval(START + 20, END, 400_000, 50_000)]
    market.book(market.of_prices(dearer))
    right = live(Market("abcd", **terms()).found(), 0, dearer).costs()
    assert market.costs() == right | {"c": right["c"] + Decimal("1.15")}
    market.book(
        market.of_energy(slots, member=2, import_milliwh=-4_000_000, export_milliwh=-1_000_000)
    )
    assert (market.costs(), market.mismatches()) == (right, [])


def test_energy_that_cannot_be_right_is_refused(market):
    for slots, energy, cause in [
        (range(START, END), {"member": 2, "import_milliwh": 1}, "not a member for the whole"),
        (range(START, END), {"member": 3, "import_milliwh": 1}, "d has yet to report"),
        (range(START, END + 10), {"import_milliwh": 1}, "only slots that have settled"),
        (range(START, START + 1), {"export_milliwh": 10**7}, "so much energy"),
        (range(START, END), {}, "changes no energy"),
        (range(START, END), {"import_milliwh": -(10**7)}, "takes away more import"),
    ]:
        with pytest.raises((RefusalError, InputError), match=cause):
            market.of_energy(slots, **energy)


def test_false_quantities_stop_a_signer_and_are_named_by_the_audit(market):
    correction = market.of_prices([PriceInterval(START, END, 100_000, 50_000)])
    correction.prices.quantities[0].grid_bought_milliwh[0] -= 1
    with pytest.raises(InputError, match="differ from the ledger's history"):
        market.book(correction)
    market.change(0, correction=correction, by="ab")
    assert market.mismatches() == [
        "correction 1 ('mistyped') is wrong: its quantities differ from the ledger's history"
    ]


def test_the_contract_refuses_a_repricing_that_is_unsound_or_out_of_date(market):
    sound = market.of_prices([PriceInterval(START, END, 100_000, 50_000)])

    def refusal(alter, by="ab"):
        correction = pb.Correction.FromString(sound.SerializeToString())
        alter(correction.prices)
        with pytest.raises(RefusalError) as refused:
            market.change(0, correction=correction, by=by)
        return refused.value.detail

    def add(column, *amounts):
        for member, amount in enumerate(amounts):
            column[member] += amount

    assert "needs 2 signatures" in refusal(id, by="a")
    assert "do not sum to zero" in refusal(lambda p: add(p.local_rounding_pico, 1))
    assert "more than rounding" in refusal(lambda p: add(p.local_rounding_pico, 10**9, -(10**9)))
    assert "do not balance" in refusal(lambda p: add(p.quantities[0].local_sold_milliwh, 1))
    assert "exceed" in refusal(lambda p: add(p.quantities[0].grid_sold_milliwh, 10**9))
    assert "each member" in refusal(lambda p: p.quantities[0].grid_sold_milliwh.pop())
    assert "each change of price" in refusal(lambda p: p.quantities.pop())
    assert "cover the period" in refusal(lambda p: setattr(p.prices[0], "end_slot", END - 1))
    assert "limit" in refusal(lambda p: setattr(p.prices[0], "buy_micro_per_kwh", 30_000_000))
    market.round(END + 11)
    assert "more energy has been billed" in refusal(id)
    with pytest.raises(InputError, match="make a new proposal"):
        market.book(sound)
