"""A battery that fails a call forfeits the band until it delivers again."""

import pytest

from tests.chaincode.test_plant import ACTIVATION, BAND, SLOT, bidding, earned, founded

ALIKE = {"a": 3000, "b": 3000}


class Plant:
    """Two like batteries that hold a band, with a round in every slot."""

    def __init__(self, **charter):
        self.market, self.slot = founded(**charter), SLOT
        self.market.commit((BAND, SLOT, SLOT + 600, 3000, 20_000, 100_000))
        bidding(self.market, SLOT, most_w=ALIKE)
        self.step()

    def step(self):
        self.slot += 1
        return bidding(self.market, self.slot, most_w=ALIKE)

    def call(self, power_w, *, obeys, slots=1, demand_milliwh=0):
        """a delivers, and b does if it `obeys`. Meanwhile b's home uses `demand_milliwh`."""
        self.market.commit((ACTIVATION, self.slot + 1, self.slot + 1 + slots, power_w, 100_000))
        for _ in range(slots):
            a, b = (order_w * 1000 // 60 for order_w in self.step().battery_order_w[:2])
            self.market.meter(self.slot, a=(0, 0, a), b=(0, demand_milliwh, b * obeys))
        self.step()

    def b_earns_band(self):
        before = earned(self.market, "band_revenue")
        self.step()
        after = earned(self.market, "band_revenue")
        assert after["a"] > before["a"]
        return after["b"] > before["b"]


@pytest.mark.parametrize("power_w", [2400, -2400])
def test_a_failed_call_forfeits_the_band_until_the_battery_delivers(power_w):
    plant = Plant()
    assert plant.b_earns_band()
    plant.call(power_w, obeys=False)
    assert [plant.b_earns_band() for _ in range(3)] == [False] * 3
    assert plant.market.ask("plant")["band_forfeited_by"] == ["b"]
    plant.call(-power_w, obeys=True)
    assert plant.b_earns_band()
    assert plant.market.ask("plant")["band_forfeited_by"] == []


def test_small_requests_add_up_to_a_verdict_and_tiny_ones_never_do():
    plant = Plant()
    plant.call(100, obeys=False, slots=20)
    plant.call(400, obeys=False, slots=2)
    assert plant.b_earns_band()
    plant.call(400, obeys=False, slots=2)
    assert not plant.b_earns_band()
    plant.call(400, obeys=True, slots=4)
    assert plant.b_earns_band()


def test_a_kettle_neither_fails_an_honest_battery_nor_clears_a_dead_one():
    plant = Plant()
    plant.call(2400, obeys=True, demand_milliwh=35_000)
    assert plant.b_earns_band()
    plant.call(2400, obeys=False)
    plant.call(-2400, obeys=False, demand_milliwh=35_000)
    assert not plant.b_earns_band()


def test_in_format_2_a_failed_call_costs_only_its_own_slots():
    plant = Plant(format_version=2)
    plant.call(2400, obeys=False)
    assert plant.b_earns_band()
