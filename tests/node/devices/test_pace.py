"""Slow meters and coarse counters, on synthetic homes."""

from random import Random

import pytest

from tests.metered_home import Meter, MeteredHome, household


@pytest.mark.parametrize(
    "habit",
    [
        {"report_s": 300},
        {"report_s": 900},
        {"report_s": 300, "fields": ("forward_wh",)},
        {"report_s": 300, "fields": ("power_w", "net_wh")},
        {"report_s": 45},
        {"count_s": 300},
    ],
    ids=str,
)
def test_a_step_is_spread_over_the_time_that_it_covers(habit):
    home = MeteredHome(grid=Meter(lambda _: 1200, **habit)).run(1805)
    assert home.imports_wh() == pytest.approx([20] * 30, abs=0.01)
    assert not any(slot.estimated or slot.gap for slot in home.slots)
    assert home.problem() is None


@pytest.mark.parametrize(
    ("power_w", "step_wh"), [(1200, 100), (-1200, 100), (150, 100), (600, 1000)]
)
def test_a_coarse_counter_gives_even_slots_soon(power_w, step_wh):
    meter = Meter(lambda _: power_w, step_wh=step_wh)
    meter.settings = meter.settings | {"resolution_wh": step_wh}
    meter.registers_wh = [5e6 + 0.001, 7e6 + 0.001]
    home = MeteredHome(grid=meter, poll_s=10).run(7200)
    assert home.imports_wh() == pytest.approx([power_w / 60] * len(home.slots), rel=0.02)
    assert home.longest_delay_s <= 960


@pytest.mark.parametrize("habit", [{"step_wh": 100}, {"count_s": 300}, {"report_s": 10}], ids=str)
def test_with_a_live_power_slots_close_at_once_and_stay_with_the_counter(habit):
    true_w = household(Random(1), base_w=900)
    home = MeteredHome(grid=Meter(true_w, **habit)).run(600)
    home.longest_delay_s = 0
    home.run(3005)
    assert home.longest_delay_s == 0
    true_wh = [sum(true_w(60 * slot + s) for s in range(0, 60, 5)) / 720 for slot in range(60)]
    assert home.imports_wh()[10:] == pytest.approx(true_wh[10:], abs=6)
    assert 0 <= sum(home.imports_wh()) - home.site.energy_wh("grid")[0] <= 300


def test_a_slow_meters_slots_add_up_to_each_register():
    home = MeteredHome(grid=Meter(lambda s: 1500 if s < 1300 else -2000, report_s=300)).run(2405)
    totals_wh = [sum(max(sign * each, 0) for each in home.imports_wh()) for sign in (1, -1)]
    assert totals_wh == pytest.approx(home.site.energy_wh("grid"), abs=0.002)


def test_a_load_between_two_reports_of_zero_is_spread_too():
    meter = Meter(lambda s: 1200 if s < 600 or 700 <= s < 850 else 0, report_s=300)
    assert MeteredHome(grid=meter).run(905).imports_wh()[10:] == pytest.approx([10] * 5)


@pytest.mark.parametrize("habit", [{}, {"step_wh": 100}, {"report_s": 300}], ids=str)
def test_a_counter_that_stands_with_no_flow_holds_no_slot_up(habit):
    assert MeteredHome(grid=Meter(lambda _: 0, **habit)).run(600).longest_delay_s == 0


def test_a_counter_alone_holds_slots_up_only_once():
    home = MeteredHome(grid=Meter(lambda _: 0, fields=("forward_wh",)), poll_s=20).run(3620)
    assert home.longest_delay_s <= 960
    assert home.imports_wh() == [0] * 60


@pytest.mark.parametrize("base_w", [0, 40])
def test_a_large_load_between_two_reports_is_billed_and_is_no_jump(base_w):
    meter = Meter(lambda s: base_w + 9000 * (620 <= s < 880), report_s=300)
    meter.patience_s = 300 * (not base_w)
    home = MeteredHome(grid=meter).run(1205)
    assert sum(home.imports_wh()) == pytest.approx(650 + base_w / 3)
    assert not any(slot.gap for slot in home.slots)


def test_a_step_that_the_slots_could_not_wait_for_is_marked():
    meter = Meter(lambda _: 1500, fields=("forward_wh",), step_wh=1000)
    slots = MeteredHome(grid=meter, poll_s=20).run(4500).slots
    assert [(-s.net_milliwh, s.estimated) for s in slots if s.net_milliwh] == [(10**6, True)] * 2


def test_slow_pv_holds_up_no_slot():
    pv = Meter(lambda _: 3000, "pv", ("power_w", "forward_wh"), report_s=300)
    home = MeteredHome(grid=Meter(lambda _: -2400), pv=pv).run(905)
    assert home.longest_delay_s == 0
    assert [slot.pv_milliwh for slot in home.slots] == pytest.approx([50_000] * 15, abs=1)


def test_a_slow_heater_loses_no_energy_to_the_slots_patience():
    heater = Meter(lambda _: 1200, "heater", ("power_w", "forward_wh"), 2, report_s=600)
    home = MeteredHome(grid=Meter(lambda _: 1500), heater=heater).run(900)
    assert home.site.waiting_s() == pytest.approx(300, abs=10)
    assert [slot.heater_milliwh for slot in home.run(305).slots] == [20_000] * 20


def test_a_slow_grid_meter_invents_no_sun_for_a_fast_heater():
    heater = Meter(lambda s: 3000 * (120 <= s < 180), "heater", ("power_w", "forward_wh"), 3)
    grid = Meter(lambda s: 120 + heater.true_w(s), report_s=300)
    home = MeteredHome(grid=grid, heater=heater).run(305)
    assert home.imports_wh() == pytest.approx([2, 2, 52, 2, 2], abs=0.002)
    assert not any(slot.pv_milliwh for slot in home.slots)


def test_a_slow_device_is_read_once_at_each_poll_but_again_after_a_stall():
    meter = Meter(lambda _: 500)
    home, read, reads_s = MeteredHome(grid=meter), meter.read, [2] * 6 + [600] + [2] * 3

    def read_slowly(fresh):
        home.elapsed_s += reads_s.pop(0)
        return read()

    meter.read = read_slowly
    home.run(5 * 5)
    assert len(reads_s) == 4  # only its first read looked like a stall
    home.run(3 * 5)
    assert reads_s == []


@pytest.mark.parametrize("first_s", [10, 100])
@pytest.mark.parametrize("turn_s", [1500, 2430])
def test_no_whole_kwh_fills_a_slot_unmarked_after_a_start_or_a_turn(first_s, turn_s):
    counters = ("forward_wh", "reverse_wh")
    meter = Meter(lambda s: 4500 if s < turn_s else -4500, fields=counters, step_wh=1000)
    meter.registers_wh = [5e6 - 1.25 * first_s, 7e6 - 50]
    home = MeteredHome(grid=meter).run(3600)
    measured_wh = [abs(slot.net_milliwh) / 1000 for slot in home.slots if not slot.estimated]
    assert max(measured_wh) == pytest.approx(75, abs=1)


def test_a_slow_counter_that_steps_just_after_the_start_is_still_waited_for():
    meter = Meter(lambda _: 1200, fields=("forward_wh",), report_s=300)
    home = MeteredHome(grid=meter)
    meter.show(0)
    home.elapsed_s = 290
    meter.flow(0, 290)
    assert home.run(915).imports_wh()[1:] == pytest.approx([20] * 15)


def test_a_whole_kwh_that_the_power_does_not_explain_is_marked():
    meter = Meter(lambda s: 600 + s % 7, step_wh=1000)
    meter.registers_wh = [5e6 + 700, 7e6]
    slots = MeteredHome(grid=meter, poll_s=10).run(9000).slots
    assert [round(-s.net_milliwh / 1e5) for s in slots if s.estimated] == [7]
    assert max(-s.net_milliwh for s in slots if not s.estimated) < 20_000
