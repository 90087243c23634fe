from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.backlog import Backlog, Energy
from deltagrid.agent.ports import SlotFlows


def filled(*flows, first_slot=0, limit=1000, estimated=False):
    backlog = Backlog(limit)
    for slot, (pv, net, *heater) in enumerate(flows, first_slot):
        backlog.append(SlotFlows(slot, pv, net, *heater, estimated=estimated))
    return backlog


def test_export_that_the_inverter_reports_late_is_counted_once():
    assert filled((90, 100), (110, 50)).series(0, 2) == (0, [100, 100], [0, 50], [0, 0], [])


def test_energy_beyond_the_contracts_limit_moves_to_later_slots():
    series = filled((0, -2500), (0, -100), (0, -100)).series(0, 3)
    assert (series.demand_milliwh, series.estimated_slots) == ([1000, 1000, 700], [0, 1, 2])


def test_slots_from_before_metering_began_are_empty_and_marked():
    backlog = filled((5, -8, 7), (1, -1, 1), first_slot=12)
    assert backlog.series(10, 13) == (10, [0, 0, 5], [0, 0, 6], [0, 0, 7], [10, 11])
    backlog.forget_before(13)
    assert backlog.series(13, 99) == (13, [1], [1], [1], [])


def test_a_gap_is_spread_again_around_what_the_ledger_already_holds():
    backlog = filled(*[(0, -100)] * 4, estimated=True)
    backlog.before = Energy(0, -5000, 0)
    backlog.reconcile(2, Energy(0, -5000 - 340, 0))
    assert backlog.series(2, 4).demand_milliwh == [30, 30]
    assert backlog.owed == Energy()


def test_a_new_store_takes_the_ledgers_totals_as_they_are():
    backlog = filled(*[(0, -100)] * 4)
    backlog.reconcile(2, Energy(7, -9999, 0))
    backlog.reconcile(3, Energy(7, -9999 - 100, 0))
    assert (backlog.series(3, 4).demand_milliwh, backlog.owed) == ([100], Energy())


def test_slots_that_are_taken_back_keep_their_energy():
    backlog = filled(*[(0, -100)] * 4)
    backlog.take_back(1)
    backlog.append(SlotFlows(1, 0, -100))
    assert backlog.series(0, 9).demand_milliwh == [100, 400]


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3000), *[st.integers(-3000, 3000)] * 2), max_size=20))
def test_every_slot_fits_the_contract_and_no_net_energy_is_lost(flows):
    backlog = filled(*flows, *[(0, 0)] * 150)
    for _, pv, demand, flex, _, _ in backlog.slots:
        assert 0 <= pv <= 1000
        assert 0 <= demand <= 1000
        assert abs(flex) <= 1000
    assert sum(slot.energy.net_milliwh for slot in backlog.slots) == sum(f[1] for f in flows)
