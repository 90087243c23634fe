"""Orders as charging profiles, and how often they are written."""

import random
from datetime import datetime
from decimal import Decimal

import pytest

from deltagrid.devices.ocpp.profiles import (
    Form,
    Order,
    Pacing,
    Profile,
    current_deciamps,
    profile_request,
)

NOW_S = 1_780_000_000


def written(power_w, unit="A", phases=3, voltage_v=230, ahead_s=0):
    profile = Profile(current_deciamps(power_w, phases, voltage_v), NOW_S + 180.7, ahead_s, 0)
    form, wiring = Form(unit, 3, True), {"phases": phases, "voltage_v": voltage_v}
    return profile_request(profile, form, connector=1, now_s=NOW_S, **wiring)["csChargingProfiles"]


def limit(profile):
    return profile["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]


@pytest.mark.parametrize(
    ("power_w", "phases", "amperes"),
    [(4140, 3, 6), (4139.9, 3, 0), (11_000, 3, 15.9), (1380, 1, 6), (7360, 1, 32), (-5000, 1, 0)],
)
def test_watts_become_amperes(power_w, phases, amperes):
    assert limit(written(power_w, phases=phases)) == amperes


def test_a_limit_has_one_decimal_and_is_never_above_the_order_or_under_the_minimum():
    chance = random.Random(1)
    for _ in range(2000):
        power_w, phases, volts = (
            chance.uniform(0, 22_000),
            chance.randint(1, 3),
            chance.choice([120, 230, 230.9]),
        )
        for unit, watts_each in (("A", phases * volts), ("W", 1)):
            value = limit(written(power_w, unit, phases, volts))
            assert Decimal(repr(value)) % Decimal("0.1") == 0
            if power_w < 6 * phases * volts:
                assert value == 0
            else:
                lowest_w = max(6 * phases * volts, power_w - 0.1 * phases * volts) - 0.1
                assert lowest_w <= value * watts_each <= power_w + 1e-6


@pytest.mark.parametrize("ahead_s", [0, 7200, -3600, 5 - NOW_S])
def test_a_profile_is_in_force_now_and_ends_with_the_order_by_the_wallboxs_clock(ahead_s):
    profile = written(7000, ahead_s=ahead_s)
    schedule = profile["chargingSchedule"]
    times = profile["validFrom"], schedule["startSchedule"], profile["validTo"]
    from_s, start_s, to_s = (datetime.fromisoformat(time).timestamp() for time in times)
    assert from_s == start_s < NOW_S + ahead_s
    assert to_s == start_s + schedule["duration"] == NOW_S + ahead_s + 180


def writes(orders_w, *, is_vacant=False):
    """The seconds at which profiles go out, when the node passes on one order each second."""
    pacing, order, times = Pacing(), None, []
    for now_s, power_w in enumerate(orders_w):
        if not order or order.power_w != power_w or now_s - order.given_s >= 90:
            order = Order(power_w, now_s, now_s + 180)
        wanted = Profile(current_deciamps(power_w, 3, 230), order.until_s, 0, 0)
        if due := pacing.due(wanted, order, now_s, is_vacant=is_vacant):
            pacing.note_written(pacing.installed, due, now_s)
            times.append(now_s)
        assert pacing.installed.deciamps <= wanted.deciamps
        assert bool(pacing.installed.deciamps) <= (pacing.installed.deciamps >= 60)
        assert is_vacant or now_s + 15 < pacing.installed.until_s <= order.until_s
    return times


def test_a_steady_order_is_written_forty_times_an_hour_and_once_without_a_car():
    assert len(writes([7000] * 3600)) == 40
    assert writes([0] * 3600, is_vacant=True) == [0]


def test_a_fall_goes_at_once_and_rises_keep_their_distance():
    assert writes([5000, 7000, 9000, 6000, *[9000] * 40]) == [0, 1, 3, 33]


def test_an_order_that_changes_each_second_is_written_under_five_times_a_minute():
    chance = random.Random(2)
    assert len(writes([chance.gauss(7000, 300) for _ in range(3600)])) < 300


def test_an_order_that_stops_changing_just_before_a_renewal_does_not_lapse():
    assert writes([7000] * 80 + [7010] * 200) == [0, 163, 170, 260]
