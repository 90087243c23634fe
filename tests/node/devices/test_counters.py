import csv
import gzip
from itertools import pairwise

import pytest

from deltagrid.devices.counters import Bounds, Tally
from deltagrid.model.measurement import Measurement

BOUNDS = Bounds("meter", rated_w=10_000, resolution_wh=100)
COUNTER, BOTH = frozenset({"forward_wh"}), frozenset({"forward_wh", "power_w"})


def counted(values_wh, *, step_s=60, bounds=BOUNDS, power_w=None):
    """The total after each read; None while the counter is in doubt."""
    tally, totals = Tally(), []
    for value_wh in values_wh:
        mapped = COUNTER if power_w is None else BOTH
        current = tally.update(Measurement(power_w, value_wh), mapped, step_s, bounds)
        totals.append(round(tally.forward_wh, 6) if current else None)
    return totals


def test_a_glitch_to_zero_costs_nothing_and_loses_nothing():
    assert counted([9000, 9010, 0, 0, 0, 0, 9060]) == [0, 10, None, None, None, None, 60]


def test_a_counter_that_reads_zero_all_night_resumes_where_it_was():
    assert counted([9e6, *[0] * 600, 9e6 + 40, 9e6 + 50])[-2:] == [40, 50]


def test_a_reset_is_believed_once_the_counter_counts_on():
    assert counted([9000, 9010, 5, 15, 25, 35]) == [0, 10, None, None, 30, 40]


def test_the_power_bridges_the_step_that_a_reset_hides():
    assert counted([9000, 9010, 5, 15, 25, 35], power_w=600)[-1] == 50


@pytest.mark.parametrize(("rollover_wh", "total_wh"), [(100_000, 40), (None, 30)])
def test_a_rollover_is_exact_where_its_size_is_known(rollover_wh, total_wh):
    bounds = BOUNDS._replace(rollover_wh=rollover_wh)
    assert counted([99_985, 99_995, 5, 15, 25], bounds=bounds)[-1] == total_wh


@pytest.mark.parametrize("jump_wh", [500, 5e4, 2**32])
def test_a_jump_is_never_billed(jump_wh):
    values = [0, 10, 20, *(jump_wh + step for step in (30, 40, 50, 60))]
    assert counted(values)[-1] == 50


def test_a_jump_that_comes_back_is_forgotten():
    assert counted([0, 10, 5e4, 5e4 + 10, 5e4 + 20, 50, 60]) == [0, 10, None, None, 30, 50, 60]


def test_standing_still_earns_no_right_to_jump_when_no_power_flows():
    assert set(counted([*[0] * 30, 2000, 2000], power_w=0)) == {0, None}


def test_a_counter_that_moves_every_quarter_hour_is_believed():
    values = [minute // 15 * 2000 for minute in range(61)]
    assert counted(values)[-1] == counted(values, power_w=8000)[-1] == 8000


def test_a_long_silence_allows_a_large_step():
    assert counted([0, 200_000], step_s=86_400) == [0, 200_000]


def test_an_invalid_value_is_no_reading():
    assert counted([None, 10, None, 30]) == [None, 0, None, 20]


def test_power_alone_is_integrated_in_both_directions():
    tally = Tally()
    for power_w in (600, 600, -600, -600, -600):
        assert tally.update(Measurement(power_w), frozenset({"power_w"}), 60, BOUNDS)
    assert (tally.forward_wh, tally.reverse_wh) == (10, 20)


def test_a_signed_counter_runs_both_ways():
    tally = Tally()
    for net_wh in (500, 560, 420):
        tally.update(Measurement(net_wh=net_wh), frozenset({"net_wh"}), 60, BOUNDS)
    assert tally.net_milliwh == -80_000


@pytest.mark.parametrize(("feed", "rated_w"), [("3_pv", 6000), ("3_grid_import", 15_000)])
def test_the_jumps_of_real_meters_are_left_out(shared, feed, rated_w):
    path = next((shared / "data" / "household").glob("opsd_konstanz_6homes_*"))
    with gzip.open(path, "rt") as file:
        rows = list(csv.DictReader(file))
    [column] = [name for name in rows[0] if name.endswith(feed)]
    values = [float(row[column]) * 1000 for row in rows if row[column]]
    steps = [later - earlier for earlier, later in pairwise(values)]
    jumps = [step for step in steps if step > 2 * rated_w]
    assert jumps
    totals = counted(values, step_s=3600, bounds=BOUNDS._replace(rated_w=rated_w))
    assert max(filter(None, totals)) == pytest.approx(sum(steps) - sum(jumps), abs=1)


def test_a_counter_first_seen_asleep_is_never_refunded():
    day = [9e6 + 10 * minute for minute in range(101)]
    totals = counted([*[0] * 5, *day, *[0] * 100, *(value + 1000 for value in day), 0])
    believed = [total for total in totals if total is not None]
    assert believed == sorted(believed)
    assert believed[-1] == 2000


def test_a_counter_that_freezes_for_hours_while_power_flows_may_catch_up():
    assert counted([0, 30, *[30] * 120, 3660], power_w=1800)[-1] == 3660


@pytest.mark.parametrize("reads_before_the_clock_is_set", [1, 5])
def test_an_outage_that_the_clock_missed_is_billed_once_it_is_set(reads_before_the_clock_is_set):
    tally = Tally()
    for value_wh in (0, 10, *range(8000, 8000 + reads_before_the_clock_is_set)):
        tally.update(Measurement(forward_wh=value_wh), COUNTER, 60, BOUNDS)
    tally.reconsider()
    assert tally.update(Measurement(forward_wh=8020), COUNTER, 8 * 3600, BOUNDS)
    assert (tally.forward_wh, tally.reverse_wh) == (8020, 0)
