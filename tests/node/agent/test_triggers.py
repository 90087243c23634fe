import pytest

from deltagrid.agent.triggers import balance_has_moved, turn_delay_s
from deltagrid_chaincode import records_pb2 as pb


@pytest.mark.parametrize(
    ("balance", "reported", "had_offers", "paper", "delta"),
    [
        (5000, 0, True, True, True),
        (4999, 0, True, False, False),
        (1, 9000, True, True, True),
        (0, 9000, True, False, True),
        (-9000, 1, True, False, True),
        (-9000, 0, True, False, False),
        (9000, 0, False, True, False),
    ],
)
def test_send_on_delta(balance, reported, had_offers, paper, delta):
    for trigger, expected in ((pb.TRIGGER_PAPER, paper), (pb.TRIGGER_DELTA, delta)):
        parameters = pb.Parameters(trigger=trigger, delta_milliwh=5000)
        assert balance_has_moved(parameters, balance, reported, had_offers) is expected


@pytest.mark.parametrize("members", [1, 18, 500])
def test_turns_are_distinct_and_in_the_first_half_of_the_slot(members):
    delays_s = {turn_delay_s(member, members, 12345, 60, 1.0) for member in range(members)}
    assert len(delays_s) == members
    assert min(delays_s) == 0
    assert max(delays_s) < 30


def test_everyone_gets_to_go_first():
    firsts = [m for slot in range(5) for m in range(5) if turn_delay_s(m, 5, slot, 60, 1.0) == 0]
    assert sorted(firsts) == list(range(5))
