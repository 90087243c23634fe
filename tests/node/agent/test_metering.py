from itertools import accumulate

from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.metering import SlotMeter
from deltagrid.agent.ports import SlotFlows


def feed(meter, role, *samples):
    for time_s, total_milliwh in samples:
        meter.add(role, role, time_s, total_milliwh)
    return meter.take()


def test_energy_is_split_at_the_slots_edge():
    slots = feed(SlotMeter(60), "grid", (0, 0), (50, 200), (70, 300), (120, 1000))
    assert slots == [SlotFlows(0, 0, -250), SlotFlows(1, 0, -750)]


def test_a_gap_is_filled_evenly_and_marked():
    slots = feed(SlotMeter(60), "grid", (0, 0), (180, 900), (240, 1000))
    assert [(-s.net_milliwh, s.estimated) for s in slots] == [*[(300, True)] * 3, (100, False)]


def test_a_slot_that_was_only_partly_seen_is_marked():
    assert feed(SlotMeter(60), "grid", (30, 0), (60, 5)) == [SlotFlows(0, 0, -5, estimated=True)]


def test_slots_wait_for_a_silent_inverter():
    meter = SlotMeter(60)
    feed(meter, "pv", (0, 0))
    assert feed(meter, "grid", (0, 0), (60, -10), (120, -20)) == []
    assert feed(meter, "pv", (120, 60)) == [SlotFlows(s, 30, 10, estimated=True) for s in (0, 1)]


def test_an_inverter_that_sleeps_is_not_awaited_for_long():
    meter = SlotMeter(60)
    feed(meter, "pv", (0, 0))
    counts = [len(feed(meter, "grid", (60 * slot, -7 * slot))) for slot in range(9)]
    assert counts == [0, 0, 0, 0, 0, 0, 6, 1, 1]
    assert feed(meter, "grid", (540, -63)) == [SlotFlows(8, pv_milliwh=7, net_milliwh=7)]


def test_a_silent_grid_meter_is_awaited_without_limit():
    meter = SlotMeter(60)
    feed(meter, "grid", (0, 0))
    assert feed(meter, "pv", *((60 * slot, slot) for slot in range(101))) == []
    assert feed(meter, "grid", (6000, 500)) == [SlotFlows(s, 1, -5, 0, 0, True) for s in range(100)]


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.tuples(st.floats(0.1, 400), st.integers(-9999, 9999)), min_size=1, max_size=30))
def test_slots_add_up_to_the_grid_meter(steps):
    samples = list(zip(*map(accumulate, zip((0, 0), *steps, strict=True)), strict=True))
    time_s, imported = samples[-1]
    slots = feed(SlotMeter(60), "grid", *samples, ((time_s // 60 + 1) * 60, imported))
    assert [slot.slot for slot in slots] == list(range(int(time_s // 60) + 1))
    assert sum(slot.net_milliwh for slot in slots) == -imported
