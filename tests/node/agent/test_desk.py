"""The steward's desk against the real contract. Times are minutes from the founding."""

from types import SimpleNamespace

from deltagrid.agent.agent import Agent
from deltagrid.agent.desk import Desk
from deltagrid.plugins import Commitment
from deltagrid_network.ledger import Committed
from tests.market import START, Market


def at_s(minute):
    return (START + minute) * 60


def activation(first, end, power_w):
    return Commitment(at_s(first), at_s(end), "activation", power_w, 0.1)


SCHEDULE = Commitment(at_s(0), at_s(600), "schedule", 1)


class Steward:
    def __init__(self):
        self.market, self.desk = Market("a").found(), Desk()

    def post(self, minute, *proposed):
        """Gives the calls that the ledger holds from then on."""
        ledger = SimpleNamespace(height=lambda: 1, evaluate=self.market.evaluate)
        ledger.submit = lambda *call: Committed(1, self.market.submit(*call))
        clock = SimpleNamespace(time_s=lambda: at_s(minute))
        agent = Agent(
            "a", self.market.keys["a"], home=None, clock=clock, ledger=ledger, neighbours=None
        )
        self.has_posted = self.desk.post(agent, at_s(minute), proposed)
        return [
            (max(c["first_slot"] - START, minute), c["end_slot"] - START, c["power_w"])
            for c in self.market.ask("plant")["commitments"]
            if c["product"] != "schedule" and c["power_w"] and c["end_slot"] > START + minute
        ]


def test_a_new_set_point_ends_the_one_before():
    steward = Steward()
    steward.desk.take_set_point(at_s(1), 3600, 5000, 0.1)
    assert steward.post(1) == [(1, 61, 5000)]
    steward.desk.take_set_point(at_s(5), 900, 2000, 0.1)
    assert steward.post(5) == [(5, 20, 2000)]


def test_a_set_point_overrules_the_plugins_calls_through_a_restart_and_until_its_release():
    steward, call = Steward(), activation(10, 25, 1500)
    steward.desk.take_set_point(at_s(1), 3600, -5000, 0.1)
    assert steward.post(1, call) == [(1, 61, -5000)]
    steward.desk = Desk()
    assert (steward.post(2, call), steward.has_posted) == ([(2, 61, -5000)], False)
    steward.desk.release()
    assert steward.post(4, call) == [(10, 25, 1500)]


def test_a_withdrawn_call_is_cancelled_but_not_one_of_a_plugin_that_has_failed():
    steward = Steward()
    assert steward.post(1, SCHEDULE, activation(10, 25, 1500)) == [(10, 25, 1500)]
    assert steward.post(2) == [(10, 25, 1500)]
    assert steward.post(3, SCHEDULE) == []
