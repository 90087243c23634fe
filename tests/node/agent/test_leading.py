"""One neighbour cannot stop a leader's rounds, whatever it answers and whomever it answers."""

from types import SimpleNamespace

import pytest

from deltagrid.agent.agent import Agent
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.contract import execute
from deltagrid_chaincode.refusal import Reason, RefusalError
from deltagrid_chaincode.witness import check_absences, handed_readings
from deltagrid_network.ledger import Committed
from tests.market import START, Market, MemoryState, key_for, parameters

SLOT = START + 4  # in which a has the first turn, and d the last


class Street:
    """The leader d, its neighbours' aggregators, and a ledger whose endorser is a witness."""

    def __init__(self):
        self.market = Market("abcd", parameters=parameters(trigger=pb.TRIGGER_PERIODIC)).found()
        self.answers = {name: self.market.reading(name, SLOT) for name in "abc"}
        self.to_witness = []
        self.evaluate, self.height = self.market.evaluate, lambda: 1
        self.now_s, self.on_collect = SLOT * 60 + 1.0, lambda: None
        clock = SimpleNamespace(time_s=lambda: self.now_s)
        key = self.market.keys["d"]
        self.agent = Agent("d", key, home=None, clock=clock, ledger=self, neighbours=self)
        self.agent.reading = lambda: self.market.reading("d", SLOT)

    def collect(self, slot, members):
        self.on_collect()
        return [self.answers[name] for name in members if name in self.answers]

    def submit(self, function, payload):
        state = MemoryState(self.market.ledger.entries)
        result = execute(state, function, payload).event.round
        check_absences(state, result, lambda *_: self.to_witness)
        return Committed(1, self.market.submit(function, payload))

    def present(self):
        return list(self.market.books().last_round.present)


def unsound(market):
    too_much = pb.Offer(spare_w=2**31, capacity_milliwh=1)
    return {
        "junk": b"\xff" * 200,
        "huge": b"x" * 100_000,
        "forged": market.reading("a", SLOT, key=key_for("x")),
        "another's": market.reading("b", SLOT),
        "beyond the limit": market.reading("a", SLOT, offer=too_much),
        "with a gap": market.reading("a", SLOT, series=market.series("a", START + 2, SLOT)),
    }


@pytest.mark.parametrize("kind", unsound(Market("abcd").found()))
def test_a_reading_that_the_contract_refuses_costs_only_its_own_place(kind):
    street = Street()
    street.answers["a"] = unsound(street.market)[kind]
    assert street.agent.lead(pb.CAUSE_PERIODIC)
    assert street.present() == [False, True, True, True]


@pytest.mark.parametrize("to_leader", [None, "junk", "forged", "another's"])
def test_a_neighbour_that_answers_only_the_witness_is_counted_all_the_same(to_leader):
    street = Street()
    street.to_witness = [street.answers.pop("a")]
    if to_leader:
        street.answers["a"] = unsound(street.market)[to_leader]
    assert street.agent.lead(pb.CAUSE_PERIODIC)
    assert street.present() == [True] * 4


@pytest.mark.parametrize("detail", ["as a released witness says it", "x; their readings: é."])
def test_a_refusal_without_readings_hands_over_none(detail):
    assert handed_readings(RefusalError(Reason.WITNESSED, detail)) == (detail, [])


def test_a_neighbour_that_reads_as_a_leader_but_never_leads_only_delays_the_round():
    street = Street()
    street.on_collect = lambda: street.agent.note_collection("a")
    for waited_s in (0, 19):
        street.now_s = SLOT * 60 + 1.0 + waited_s
        street.agent.trade()
        assert not street.present()
    street.now_s += 1
    street.agent.trade()
    assert street.present() == [True] * 4
