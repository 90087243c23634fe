import math
import random
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.comfort import ComfortControl
from deltagrid.lab.thermal import ThermalLoad
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import Span
from deltagrid.model.thermostat import HotWater, SpaceHeating

ZONE = ZoneInfo("Europe/Madrid")


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZONE).timestamp()


START_S = at("2026-01-14T00:00")


def guard_for(power_w, slot_s=60, **keys):
    guard = ComfortControl(HotWater(power_kw=3, **keys), ZONE, slot_s)
    guard.proposals = [Span(0, math.inf, power_w)]
    return guard


def live(temperature_c, time_s, **more):
    return Measurement(temperature_c=temperature_c + time_s % 7919 * 1e-7, **more)


tanks = st.builds(
    HotWater,
    power_kw=st.floats(1, 6),
    litres=st.floats(150, 400),
    min_c=st.floats(30, 42),
    max_c=st.floats(60, 80),
    seed=st.integers(0, 99),
    modulating=st.booleans(),
    max_off_minutes=st.sampled_from([20, 1440]),
)
rooms = st.builds(
    SpaceHeating,
    power_kw=st.floats(4, 9),
    air_kwh_per_k=st.floats(0.4, 2),
    wall_kwh_per_k=st.floats(1, 10),
    min_c=st.floats(15, 18.5),
    max_c=st.floats(21.5, 25),
    outdoor_c=st.floats(-3, 12),
    modulating=st.booleans(),
    max_off_minutes=st.sampled_from([20, 1440]),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(tanks | rooms, st.sampled_from([120, 300, 900, 3600]), st.integers(0, 999), st.booleans())
def test_no_proposals_take_a_load_out_of_its_band_or_past_its_rating(load, slot_s, seed, freezes):
    chance, rated_w = random.Random(seed), load.power_kw * 1000
    guard, appliance = ComfortControl(load, ZONE, slot_s), ThermalLoad(load, ZONE)
    starts_s = sorted(START_S + chance.uniform(0, 86_400) for _ in range(6))
    guard.proposals = [
        Span(from_s, from_s + chance.uniform(0, 50_000), power_w)
        for from_s in starts_s
        for power_w in [chance.choice([-1e9, 0, 0, 1, rated_w / 3, rated_w, 1e12])]
    ]
    frozen_from_s = START_S + chance.uniform(1, 86_400) if freezes else math.inf
    for time_s in range(int(START_S), int(START_S) + 100_000, slot_s):
        if time_s < frozen_from_s:
            measured = Measurement(temperature_c=appliance.temperature_c)
        power_w = guard.setpoint_w(time_s, measured)
        assert power_w is None or 0 <= power_w <= rated_w
        assert load.modulating or power_w in (None, 0, rated_w)
        appliance.run(time_s, slot_s, power_w)
        assert load.min_c <= appliance.temperature_c <= load.max_c


@pytest.mark.parametrize("load", [HotWater(power_kw=3), SpaceHeating(power_kw=5, outdoor_c=0)])
@pytest.mark.parametrize("power_w", [0, 3000, 5000])
def test_the_appliance_alone_would_obey_an_order_out_of_its_band(load, power_w):
    appliance = ThermalLoad(load, ZONE)
    appliance.run(START_S, 3 * 86_400, power_w * 2)
    assert load.outside_c(appliance.temperature_c) > 1


@pytest.mark.parametrize(
    ("temperature_c", "wanted_w", "granted_w"),
    [
        (55, 1200, 1200),
        (55, 9000, 3000),
        (45, 0, 0),
        (43.7, 0, None),  # a shower would take it under 36 + 1
        (43.85, 0, None),  # and so might a slot with no heat
        (43.85, 3000, 3000),
        (66.9, 3000, 0.1 * 200 * 4186 / 60),
        (67.1, 3000, None),
        (math.nan, 0, None),
        (None, 0, None),
    ],
)
def test_the_band_has_room_for_a_draw_and_for_one_slot(temperature_c, wanted_w, granted_w):
    found_w = guard_for(wanted_w).setpoint_w(START_S, Measurement(temperature_c=temperature_c))
    assert found_w == pytest.approx(granted_w)


def test_a_silent_device_and_a_lapsed_proposal_are_left_to_the_thermostat():
    guard = guard_for(0)
    assert guard.setpoint_w(START_S, None) is None
    guard.proposals = [Span(0, START_S, 0)]
    assert guard.setpoint_w(START_S, live(55, 0)) is None


@pytest.mark.parametrize("every_s", [5, 60])
@pytest.mark.parametrize("power_w", [0, 1])
def test_an_interruption_ends_in_time_and_is_followed_by_a_rest(every_s, power_w):
    guard = guard_for(power_w, max_off_minutes=30, rest_minutes=10)
    is_cut = [guard.setpoint_w(t, live(50, t)) is not None for t in range(0, 7200, every_s)]
    spells = [(cut, len(list(calls)) * every_s / 60) for cut, calls in groupby(is_cut)]
    assert max(minutes for cut, minutes in spells if cut) <= 30
    assert all(minutes >= 29 for cut, minutes in spells[:-1] if cut)
    assert [round(minutes) for cut, minutes in spells[:4] if not cut] == [10, 10]


def test_a_blink_of_power_does_not_end_an_interruption():
    guard, cut_s = guard_for(0, max_off_minutes=30), 0
    for time_s in range(0, 2100, 5):
        guard.proposals = [Span(0, math.inf, 0 if time_s % 600 else 3000)]
        cut_s += 5 * (guard.setpoint_w(time_s, live(50, time_s)) == 0)
    assert 1700 < cut_s <= 1800


def test_a_load_that_wants_no_heat_is_not_being_interrupted():
    guard = guard_for(0, max_off_minutes=0)
    assert all(guard.setpoint_w(t, live(62, t)) == 0 for t in range(0, 7200, 60))
    assert guard.setpoint_w(7200, live(50, 0)) is None


def test_a_frozen_sensor_stops_all_steering_until_it_moves():
    guard, frozen = guard_for(0, stale_minutes=20), Measurement(temperature_c=60)
    granted = [guard.setpoint_w(time_s, frozen) for time_s in range(0, 3600, 60)]
    assert granted == [0] * 20 + [None] * 40
    assert guard.setpoint_w(3600, Measurement(temperature_c=59.9)) == 0


def test_heat_that_the_sensor_has_not_shown_counts_against_the_limit():
    guard, frozen = guard_for(3000), Measurement(temperature_c=65)
    given_j = sum(60 * (guard.setpoint_w(time_s, frozen) or 0) for time_s in range(0, 3600, 60))
    assert given_j == pytest.approx((67 - 65) * 200 * 4186)


@pytest.mark.parametrize(
    ("time", "slot_s", "granted_w"),
    [
        ("2026-01-14T21:59", 60, 0),
        ("2026-01-14T22:00", 60, None),
        ("2026-01-15T06:29", 60, None),
        ("2026-01-15T06:30", 60, 0),
        ("2026-07-15T06:29", 60, None),
        ("2026-07-15T06:30", 60, 0),
        ("2026-01-14T12:00", 1800, None),  # the hours lie within the slot
        ("2026-01-14T12:30", 1800, 0),
    ],
)
def test_the_override_hours_follow_the_local_clock(time, slot_s, granted_w):
    guard = guard_for(0, slot_s, override_hours=("22:00-06:30", "12:10-12:20"))
    assert guard.setpoint_w(at(time), live(60, 0)) == granted_w


@pytest.mark.parametrize(("closed", "granted_w"), [(False, 0), (True, None), (None, None)])
def test_the_override_contact_must_be_seen_open(closed, granted_w):
    measured = live(55, 0, closed=closed)
    assert guard_for(0, override_contact=True).setpoint_w(START_S, measured) == granted_w
    assert guard_for(0).setpoint_w(START_S, measured) == 0


def test_degree_hours_outside_the_band_are_logged_once_it_is_over(caplog):
    guard = guard_for(0)
    for minute, temperature_c in enumerate([40] + [33] * 30 + [40] * 5):
        guard.setpoint_w(minute * 60, Measurement(temperature_c=temperature_c))
    assert caplog.messages == ["a load spent 1.5 degree-hours outside 36 to 68 C"]


@pytest.mark.parametrize(("temperature_c", "granted_w"), [(54, 0), (52.9, None)])
def test_an_on_off_load_is_interrupted_only_where_it_would_switch_on(temperature_c, granted_w):
    guard = guard_for(0, modulating=False, max_off_minutes=0)
    assert guard.setpoint_w(START_S, live(temperature_c, 0)) == granted_w
