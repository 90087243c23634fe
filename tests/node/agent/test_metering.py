from itertools import accumulate

from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.metering import Backlog, MeteredSlot, SlotMeter
from deltagrid.agent.ports import Totals


def metered(*samples):
    meter = SlotMeter(60)
    return [slot for sample in samples for slot in meter.add(Totals(*sample))]


def test_energy_is_split_at_the_slots_edge():
    slots = metered((0, 0, 0, 0), (50, 500, 200, 100), (70, 700, 300, 100), (120, 700, 0, 100))
    assert slots == [MeteredSlot(0, 600, 250, 100, False), MeteredSlot(1, 100, 350, 0, False)]


def test_a_gap_is_filled_evenly_and_marked():
    slots = metered((0, 0, 0, 0), (180, 0, -900, 0), (240, 0, -1000, 0))
    assert [(slot.demand_milliwh, slot.estimated) for slot in slots] == [
        *[(300, True)] * 3,
        (100, False),
    ]


def test_a_slot_that_was_only_partly_seen_is_marked():
    assert metered((30, 0, 0, 0), (60, 0, -5, 0)) == [MeteredSlot(0, 0, 5, 0, True)]


def test_export_that_the_inverter_reports_late_is_counted_once():
    slots = metered((0, 0, 0, 0), (60, 90, 100, 0), (120, 200, 150, 0))
    assert [(slot.pv_milliwh, slot.demand_milliwh) for slot in slots] == [(100, 0), (100, 50)]


STEPS = st.tuples(
    st.floats(0.1, 400), st.integers(0, 9999), st.integers(-9999, 9999), st.integers(-999, 9999)
)


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(STEPS, min_size=1, max_size=30))
def test_slots_add_up_to_the_grid_meter(steps):
    samples = list(zip(*map(accumulate, zip((0, 0, 0, 0), *steps, strict=True)), strict=True))
    time_s, pv, net, flex = samples[-1]
    slots = metered(*samples, ((time_s // 60 + 1) * 60, pv, net, flex))
    assert [slot.slot for slot in slots] == list(range(int(time_s // 60) + 1))
    assert sum(s.pv_milliwh - s.demand_milliwh - s.flex_milliwh for s in slots) == net
    assert sum(slot.flex_milliwh for slot in slots) == flex
    assert min(min(slot.pv_milliwh, slot.demand_milliwh) for slot in slots) >= 0


def test_slots_from_before_metering_began_are_empty_and_marked():
    backlog = Backlog()
    backlog.extend([MeteredSlot(12, 5, 6, 7, False), MeteredSlot(13, 1, 1, 1, False)])
    assert backlog.series(10, 13) == (10, [0, 0, 5], [0, 0, 6], [0, 0, 7], [10, 11])
    backlog.forget_before(13)
    assert backlog.series(13, 99) == (13, [1], [1], [1], [])
