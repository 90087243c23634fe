"""Fetching keys together changes nothing that endorsers must agree on."""

import json
from contextlib import closing

import pytest

from deltagrid_chaincode.contract import execute
from deltagrid_chaincode.signing import Kind
from deltagrid_network.fabric.admin import patiently
from tests.fabric import running_market
from tests.market import BUY, SELL, START, Market, MemoryState

MIDNIGHT = START - START % 1440 + 1440  # where a page of prices ends
ROUNDS = [
    (START + 1, "abc"),
    (START + 3, "ab"),  # nothing is due, so no price is read
    (START + 4, "ab"),
    (START + 5, "abc"),
    (START + 100, "abc"),
    (MIDNIGHT + 5, "abc"),
    (MIDNIGHT + 6, "abc"),
]


class NotingState(MemoryState):
    def __init__(self, entries):
        super().__init__(entries)
        self.announced, self.read = set(), set()

    def read_ahead(self, keys):
        self.announced.update(keys)

    def get(self, key):
        self.read.add(key)
        return super().get(key)


@pytest.mark.parametrize("ledger_format", [1, 2, 3])
@pytest.mark.parametrize("priced_slots", [0, 2, 1440])
def test_a_round_reads_every_key_that_it_announces(ledger_format, priced_slots):
    market = Market(format_version=ledger_format).found()
    if priced_slots:
        market.post_prices((START, START + priced_slots, BUY, SELL))
    for slot, present in ROUNDS:
        state = NotingState(market.ledger.entries)
        execute(state, Kind.ROUND, market.signed_round(slot, present))
        assert state.announced <= state.read
        assert state.announced == state.read or slot > MIDNIGHT  # then it may read a second page
        market.round(slot, present)


@pytest.mark.fabric
def test_a_peer_without_batches_endorses_the_same_as_those_with_them(tmp_path):
    with running_market(tmp_path, "abc", "endorsers = 3") as (market, fabric, _):
        older = fabric.homes[2]
        settings = json.loads((path := older.folder / "peer/core.yaml").read_text())
        del settings["chaincode"]["runtimeParams"]
        fabric.network.down([older])
        path.write_text(json.dumps(settings))
        fabric.up()
        twin = Market("abc").found()
        with closing(fabric.ledger(older)) as ledger:
            market.submit = lambda *call: patiently(lambda: ledger.submit(*call)).event
            market.evaluate = ledger.evaluate
            for each in market, twin:
                each.post_prices()
                each.meter(range(START, MIDNIGHT + 6), a=(3000, 1000, 0), c=(0, 2500, 0))
                for slot, present in ROUNDS:
                    each.round(slot, present)
            assert market.books() == twin.books()
            assert market.books().last_round.first_unsettled_slot == MIDNIGHT + 6
