"""A car's control in one synthetic home."""

import random
from itertools import pairwise

import pytest
from pydantic import ValidationError

from deltagrid.agent.ports import SlotFlows
from deltagrid.files.community import Member
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import BatteryPlan, Proposed, SetPoint
from deltagrid_chaincode.units import PriceInterval
from tests.node.agent.car_homes import CarHome, at, member_with
from tests.runs import MADRID

HEATER = {"power_kw": 2, "capacity_kwh": 6}
BY_DAY = {"arrival": "08:00", "departure": "20:00"}


def charged(kwh):
    return pytest.approx(kwh, abs=0.002)


@pytest.mark.parametrize(
    ("car", "cause"),
    [({"power_kw": 3.7, "phases": 3}, "is 5.36 A"), ({"power_kw": 22}, "is 95.7 A")],
)
def test_a_power_that_no_wallbox_can_signal_is_refused(car, cause):
    with pytest.raises(ValidationError, match=cause):
        member_with(car)


@pytest.mark.parametrize(("evening", "hours"), [("2026-03-28", 12), ("2026-10-24", 14)])
def test_the_departure_follows_the_local_clock(evening, hours):
    arrival_s = at(f"{evening} 18:00")
    assert member_with().car.departure_s(arrival_s, MADRID) - arrival_s == hours * 3600


def test_it_tries_the_car_and_then_waits_for_the_night():
    home = CarHome(member_with(), "14 17:00").run("15 07:00")
    assert 0 < home.kwh(end="15 03:00") < 0.6
    assert (home.kwh(end="15 06:00"), len(home.starts_s()), home.notice()) == (charged(10), 2, None)
    assert home.control.describe(home.time_s) == "Not plugged in: 0.0 of 10 kWh for 07:00"


def test_alike_cars_start_in_different_minutes():
    homes = [CarHome(member_with(name=f"home{n}"), "15 03:30", seconds=60) for n in range(6)]
    starts_s = [home.run("15 04:30").starts_s() for home in homes]
    assert min(len(set(each)) for each in zip(*starts_s, strict=True)) >= 4


def test_passing_clouds_neither_wear_the_relay_nor_give_under_6_a():
    suns_w = random.Random(1).choices([200, 900, 2600], [1, 1, 2], k=97)  # each lasts 100 s
    member = member_with(BY_DAY | {"need_kwh": 15})
    home = CarHome(member, "14 10:00", lambda t: suns_w[t // 100 % 97], seconds=20)
    home.run("14 13:00")
    assert all(order_w == 0 or order_w >= 1380 for order_w in home.orders_w.values())
    assert min(later - earlier for earlier, later in pairwise(home.starts_s())) >= 600


def test_the_heater_has_the_sun_first_then_the_car_and_then_the_battery():
    battery = {"capacity_kwh": 20, "power_kw": 3}
    member = member_with(BY_DAY | {"power_kw": 3}, heater=HEATER, battery=battery)
    home = CarHome(member, "14 09:00", lambda t: 6300).run("14 10:00")
    flowed = home.wiring.log[-1].flowed
    powers_w = [milliwh * 0.03 for milliwh in (flowed.heater, flowed.others["car"], flowed.battery)]
    assert powers_w == pytest.approx([2000, 3000, 1000], abs=1)


def test_the_battery_never_feeds_the_car():
    battery = {"capacity_kwh": 20, "power_kw": 5, "soc": 0.8}
    home = CarHome(member_with(battery=battery), "15 03:00").run("15 07:00")
    assert home.kwh() == charged(10)
    assert min(state.flowed.battery for state in home.wiring.log) * 0.03 == pytest.approx(-300)


def test_a_battery_that_buys_gives_way_under_the_fuse():
    battery = {"capacity_kwh": 40, "power_kw": 4}
    home = CarHome(member_with({"fuse_a": 20}, battery=battery), "15 02:00")
    home.home.battery.take_proposals(Proposed([BatteryPlan(0, 2e9, least_w=4000)]))
    home.run("15 07:00")
    assert (home.kwh(), home.highest_a()) == (charged(10), pytest.approx(20, abs=0.01))
    assert home.wiring.log[-1].flowed.battery * 0.03 == pytest.approx(4000, abs=1)


def test_a_car_that_tapers_is_still_full_in_time():
    home = CarHome(member_with({"need_kwh": 30}), "14 23:00")
    home.slow_down(lambda kwh: 7360 if kwh < 25 else 7360 - 1250 * (kwh - 25))
    assert home.run("15 07:00").kwh() == charged(30)


@pytest.mark.parametrize("moment", ["14 23:58", "15 00:30", "15 02:00"])
def test_a_restart_neither_forgets_nor_doubles_the_charge(moment):
    home = CarHome(member_with({"need_kwh": 40}), "14 21:00").run(moment)
    home.car.car = home.car.car.model_copy(update={"need_kwh": 99})  # it would take more
    home.restart()
    assert home.run("15 07:00").kwh() == pytest.approx(40, abs=0.25)


def test_a_charge_while_the_node_was_off_is_not_taken_off_the_next_day():
    home = CarHome(member_with(), "14 20:00").run("14 21:00")
    control, slots = home.control, range(home.time_s // 120, at("15 12:00") // 120)
    each = int((10 - home.kwh()) * 1e6 / len(slots))  # a counter's step is spread evenly
    home.devices._untaken += [SlotFlows(s, 0, -each, 0, 0, True, {"car": each}) for s in slots]
    home.home.meter()
    home.home.sense(at("15 12:00"))
    assert "0.0 of 10 kWh" in control.describe(at("15 12:00"))


def test_plugging_in_again_keeps_the_count():
    home = CarHome(member_with(), "15 03:00").run("15 05:00")
    so_far, measure = home.kwh(), home.car.measure
    home.car.measure = lambda time_s, power_w: measure(time_s, power_w)._replace(ready=False)
    assert (home.run("15 05:10").kwh(), 1 < so_far < 9) == (so_far, True)
    home.car.measure, home.car.car = measure, home.car.car.model_copy(update={"need_kwh": 99})
    assert home.run("15 07:00").kwh() == pytest.approx(10, abs=0.25)


@pytest.mark.parametrize(("silent_until", "first_w"), [("15 06:02", 7360), ("15 07:00", 1380)])
def test_a_wallbox_gets_time_to_connect_after_a_start(silent_until, first_w):
    home = CarHome(member_with(), "15 06:00")
    devices = home.devices
    devices.power, devices.measurement = (lambda: None), (lambda role: None)
    home.run(silent_until)
    del devices.power, devices.measurement
    assert next(filter(None, home.run("15 07:00").orders_w.values())) == first_w


def test_a_car_that_is_full_early_leaves_the_sun_to_the_battery_and_raises_no_notice():
    member = member_with(BY_DAY, battery={"capacity_kwh": 100, "power_kw": 5})
    home = CarHome(member, "14 09:00", lambda t: 4300)
    home.slow_down(lambda kwh: 7360 * (kwh < 2))
    home.run("14 09:50")
    assert (home.offer(), home.wiring.log[-1].flowed.battery * 0.03) == (
        None,
        pytest.approx(4000, abs=1),
    )
    assert home.control.describe(home.time_s).startswith("Full, or takes no power")
    assert (home.run("14 19:00").notice(), home.run("14 20:10").notice()) == (None, None)


def test_a_car_that_takes_nothing_raises_a_notice_in_time():
    home = CarHome(member_with(), "15 03:00")
    home.slow_down(lambda kwh: 0)
    assert "the car has taken no energy" in home.run("15 04:40").notice()
    assert home.orders_w[home.time_s - 120] == 7360  # it may still wake


def test_a_car_that_falls_asleep_after_its_trial_is_not_taken_to_be_full():
    home = CarHome(member_with(), "15 02:00").run("15 03:00")
    assert home.kwh() > 0.1
    home.slow_down(lambda kwh: 0)
    assert "has not gone on charging after a pause" in home.run("15 04:40").notice()
    assert home.control.describe(home.time_s).startswith("Has not gone on charging")
    assert "the car lacked 9." in home.run("15 07:10").notice()


def test_a_wallbox_that_fails_in_the_top_up_leaves_a_notice():
    home = CarHome(member_with(), "15 03:00").run("15 05:00")
    home.slow_down(lambda kwh: 0)
    home.car.measure = lambda time_s, power_w: Measurement()
    assert "the car lacked" in home.run("15 07:10").notice()
    assert home.orders_w[at("15 06:00")] == 1380


def test_a_full_car_that_stays_for_another_day_raises_no_notice():
    home = CarHome(member_with({"arrival": "07:00"}), "15 05:30")
    home.slow_down(lambda kwh: 7360 * (home.time_s < at("15 06:00")))
    assert (home.run("16 06:00").notice(), home.run("16 07:10").notice()) == (None, None)


def test_a_late_car_is_warned_of_and_charges_on_after_its_departure():
    home = CarHome(member_with({"arrival": "07:00"}), "15 06:00")  # it never leaves
    assert "is set to lack about 2.6 kWh at 07:00" in home.run("15 06:10").notice()
    assert "lacked 2.6 kWh at its departure" in home.run("15 07:30").notice()
    assert home.kwh() == pytest.approx(10, abs=0.25)
    home.car.car = home.car.car.model_copy(update={"need_kwh": 99})
    assert home.run("16 07:00").kwh() == pytest.approx(20, abs=0.25)


@pytest.mark.parametrize(("fuse_a", "kwh"), [(40, 10), (10, 0)])
def test_without_a_meter_it_takes_6_a_if_the_fuse_surely_has_room(fuse_a, kwh):
    home = CarHome(member_with({"fuse_a": fuse_a}), "14 18:00")
    home.devices.power = lambda: None
    home.run("15 07:00")
    assert (home.kwh(), max(home.orders_w.values())) == (charged(kwh), 1380 * bool(kwh))
    assert (home.notice() is None) == bool(kwh)


def test_a_stopped_car_asks_for_6_a_or_nothing_and_a_running_one_for_any_power():
    home = CarHome(member_with(BY_DAY | {"phases": 3}), "14 09:00").run("14 10:00")
    assert (home.offer().spare_w, home.offer().all_or_nothing) == (4140, True)
    home.run("14 10:02", order_w=4140)
    assert (home.offer().spare_w, home.offer().all_or_nothing) == (7360, False)
    assert home.home.balance_milliwh(home.time_s // 120) == -10_000  # the demand alone


def test_it_makes_no_offer_while_its_top_up_is_cheaper():
    home = CarHome(member_with(), "14 18:00").run("14 19:00")
    now, night = home.time_s // 120, at("15 00:00") // 120
    for night_micro, offers in ((300_000, True), (100_000, False)):
        day = PriceInterval(now, night, 300_000, 50_000)
        home.home.take_prices([day, PriceInterval(night, night + 720, night_micro, 50_000)])
        assert (home.offer() is not None) == offers


def test_a_heater_and_a_car_share_one_offer_and_its_order():
    member = member_with(BY_DAY | {"phases": 3}, heater=HEATER)
    home = CarHome(member, "14 09:00").run("14 10:00")
    assert (home.offer().spare_w, home.offer().all_or_nothing) == (6140, False)
    flowed = home.run("14 10:02", order_w=3000).wiring.log[-1].flowed
    assert (round(flowed.heater * 0.03), flowed.others["car"]) == (2000, 0)
    assert home.offer().spare_w == 2000  # the neighbours get what it could not use
    flowed = home.run("14 10:20").run("14 10:22", order_w=5000).wiring.log[-1].flowed
    assert (round(flowed.heater * 0.03), round(flowed.others["car"] * 0.03)) == (860, 4140)


@pytest.mark.parametrize("seed", range(16))
def test_whenever_a_schedule_fills_the_car_ours_does(seed):
    """The best schedule charges from the arrival with all that the fuse leaves."""
    draw = random.Random(seed)
    phases, rated_a, fuse_a = (
        draw.choice([1, 1, 3]),
        draw.choice([10, 16, 32]),
        draw.randint(12, 40),
    )
    day, morning = draw.choice([("06-14", "06-15"), ("03-28", "03-29"), ("10-24", "10-25")])
    start, end = f"2026-{day} {draw.randint(16, 23)}:00", f"2026-{morning} 0{draw.randint(4, 7)}:00"
    quarters = range(at(start) // 900, at(end) // 900 + 1)
    demands_w = {quarter: draw.choice([200, 600, 2000]) for quarter in quarters}
    suns_w = {
        q: draw.choice([0, 1500, 4000]) * (q < at(f"2026-{day} 20:00") // 900) for q in quarters
    }
    flows = (lambda t: suns_w.get(t // 900, 0)), (lambda t: demands_w.get(t // 900, 0))
    tables = {"heater": HEATER | {"modulating": draw.random() < 0.5}} if seed % 2 else {}
    least_w, rated_w = 1380 * phases, 230 * rated_a * phases
    real_w = draw.choice([rated_w, draw.uniform(least_w, rated_w)])

    best_kwh = 0
    for slot in CarHome(Member.model_validate({"id": "a", **tables}), start, *flows).run(end).slots:
        others_w = -slot.energy.net_milliwh * 0.03
        room_w = (230 * fuse_a - (others_w if phases == 1 else max(others_w, 0))) * phases
        best_kwh += min(room_w, real_w) * (room_w >= least_w) / 30_000
    spare_minutes = 4 if real_w == rated_w else 20  # a slow car shows itself only in its trial
    need_kwh = (best_kwh - real_w * spare_minutes / 60_000) * draw.choice([1, draw.random()])

    car = {"power_kw": rated_w / 1000, "phases": phases, "fuse_a": fuse_a, "need_kwh": need_kwh}
    car |= {"arrival": start[-5:], "departure": end[-5:]}
    home = CarHome(member_with(car, name=str(seed), **tables), start, *flows)
    home.slow_down(lambda kwh: real_w)
    if draw.random() < 0.5:  # a plugin that wants it never to charge
        home.control.take_proposals(Proposed([SetPoint(0, 2e9, 0, "car")]))
    assert home.run(end).kwh() == charged(need_kwh)
    assert home.highest_a() <= fuse_a + 0.01
    assert all(order_w == 0 or order_w >= least_w for order_w in home.orders_w.values())
