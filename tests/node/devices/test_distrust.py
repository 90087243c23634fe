"""Honest devices are never distrusted, and each lie is found in time. All homes are synthetic."""

import math
from random import Random
from zoneinfo import ZoneInfo

import pytest

from deltagrid.devices.meter.driver import MeterDriver
from deltagrid.devices.meter.settings import MeterSettings
from deltagrid.devices.meter.stream import Stream
from deltagrid.devices.meter.tic import decode
from deltagrid.files.community import load_community
from deltagrid.model.daylight import Daylight
from deltagrid.model.measurement import Measurement
from deltagrid.service.assembly import new_home
from tests.metered_home import MIDNIGHT, Meter, MeteredHome, household, scaled
from tests.runs import write_community
from tests.telegrams import tic

ONE_COUNTER = ("power_w", "forward_wh")
HEATER = "heater = { power_kw = 1.5, capacity_kwh = 30, modulating = true }"
HABITS = {
    "fine": {},
    "whole Wh": {"step_wh": 1},
    "every 10 s": {"report_s": 10, "step_wh": 1},
    "counts each minute": {"count_s": 60},
    "counts each quarter": {"count_s": 900},
    "every 5 minutes": {"report_s": 300},
    "coarse": {"step_wh": 100},
    "whole kWh": {"step_wh": 1000},
    "each phase apart": {"unbalance_w": 1200, "step_wh": 100},
    "signed": {"fields": ("power_w", "net_wh"), "step_wh": 10},
    "import only": {"fields": ONE_COUNTER, "step_wh": 1},
    "reads 10% high": {"lie": scaled(power=1.1)},
}


def seeds(quick, slow):
    return [pytest.param(s, marks=[pytest.mark.slow] * (s >= quick)) for s in range(quick + slow)]


def swapped(shown, _):
    return shown._replace(forward_wh=shown.reverse_wh, reverse_wh=shown.forward_wh)


def frozen(shown, _):
    return shown._replace(forward_wh=1_500_001, reverse_wh=310_001)


def backwards(shown, time_s):
    return swapped(shown, time_s)._replace(power_w=-shown.power_w)


def sunspec(**keys):
    return {"modbus": {"address": "127.0.0.1:1", "sunspec": True, **keys}}


def controlled(home, folder, assets):
    """Let the real control run this home."""
    path = write_community(folder, {"a": (0, 0)}, extra={"a": assets})
    control = new_home(load_community(path), "a", home.site)
    home.control = lambda: control.control(home.time_s(), 0)
    return home


def heated_home(folder, base_w, lie=None, **habit):
    heater = Meter(lambda _: heater.order_w or 0, "heater", ("power_w",), 1.5)
    grid = Meter(lambda s: base_w(s) + heater.true_w(s), lie=lie, **habit)
    return controlled(MeteredHome(poll_s=1, grid=grid, heater=heater), folder, HEATER), heater


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize("habit", HABITS)
def test_an_honest_meter_is_never_distrusted(habit, seed):
    chance = Random(f"{habit} {seed}")
    meter = Meter(household(chance, pv_w=chance.choice([0, 1500, 5000])), **HABITS[habit])
    home = MeteredHome(grid=meter, poll_s=10).run(4 * 3600)
    assert home.distrusted_at_s == math.inf, home.problem()
    assert home.longest_delay_s <= 1000


LIES = {  # and the minutes in which a meter that reports every 5 s must be caught at each
    "power turned": (scaled(power=-1), 2, "disagree in sign"),
    "counters swapped": (swapped, 2, "disagree in sign"),
    "power in kW": (scaled(power=0.001), 2, "scale"),
    "power a tenth": (scaled(power=0.1), 2, "scale"),
    "power tenfold": (scaled(power=10), 2, "scale"),
    "power thousandfold": (scaled(power=1000), 1, "rating"),
    "counters in kWh": (scaled(counters=0.001), 2, "scale"),
    "counters a tenth": (scaled(counters=0.1), 2, "scale"),
    "counters tenfold": (scaled(counters=10), 2, "scale"),
    "counters thousandfold": (scaled(counters=1000), 2, "scale"),
    "one phase of three": (scaled(power=1 / 3), 3, "phases"),
    "a voltage": (lambda shown, s: shown._replace(power_w=230 + s % 3), 2, "voltage"),
    "counters stand": (frozen, 23, "stood still"),
    "negative": (scaled(counters=-1), 0, "is negative"),
    "counts down": (
        lambda shown, _: shown._replace(forward_wh=2**32 - shown.forward_wh),
        1,
        "down",
    ),
}


@pytest.mark.parametrize("seed", seeds(1, 6))
@pytest.mark.parametrize("name", LIES)
def test_each_lie_is_found_in_time(name, seed):
    lie, minutes, words = LIES[name]
    meter = Meter(household(Random(f"{name} {seed}"), base_w=1000), step_wh=1, lie=lie)
    home = MeteredHome(grid=meter).run(60 * minutes + 5)
    assert words in home.problem()
    assert home.site.power() is None


@pytest.mark.parametrize(
    ("habit", "minutes"), [("counts each minute", 10), ("coarse", 20), ("every 5 minutes", 60)]
)
def test_a_slow_meters_wrong_sign_is_found_too(habit, minutes):
    meter = Meter(household(Random(0), base_w=2000), lie=scaled(power=-1), **HABITS[habit])
    assert "in sign" in MeteredHome(grid=meter).run(60 * minutes).problem()


def test_one_tariff_of_two_is_a_problem_and_its_slots_are_marked():
    tariff = Meter(lambda s: 2000 * (s < 1800 or s >= 5400))
    tariff.lie = lambda shown, _: shown._replace(power_w=2000)
    home = MeteredHome(grid=tariff, poll_s=10).run(5400)
    assert "all tariffs" in home.problem()
    assert home.distrusted_at_s == 1800 + 300
    assert [slot.estimated for slot in home.slots] == [False] * 30 + [True] * 59
    assert sum(home.imports_wh()) == pytest.approx(1000)
    assert home.run(120).problem() is None
    assert [slot.estimated for slot in home.run(120).slots[-3:]] == [True, False, False]


def test_grid_meters_that_share_out_the_tariffs_are_judged_together():
    first = Meter(lambda s: 2000 * (s < 600), lie=lambda shown, _: shown._replace(power_w=2000))
    second = Meter(lambda s: 2000 * (s >= 600), lie=lambda shown, _: shown._replace(power_w=0))
    home = MeteredHome(first=first, second=second, poll_s=10).run(3610)
    assert home.distrusted_at_s == math.inf
    assert sum(home.imports_wh()) == pytest.approx(2000)


def test_a_counter_that_counts_down_stalls_no_slot():
    meter = Meter(lambda _: -4000, lie=lambda it, _: it._replace(reverse_wh=2**32 - it.reverse_wh))
    home = MeteredHome(grid=meter).run(1805)
    assert "reverse_wh counts down" in home.problem()
    assert sum(home.imports_wh()) == pytest.approx(-2000, abs=15)
    assert len(home.slots) == 30 and all(slot.estimated for slot in home.slots)


@pytest.mark.parametrize("glitch_wh", [0, 17, 2**31])
def test_a_counters_glitch_is_no_lie(glitch_wh):
    def glitch(shown, time_s):
        return shown._replace(forward_wh=glitch_wh) if time_s % 300 in (100, 105) else shown

    assert MeteredHome(grid=Meter(lambda _: 900, lie=glitch)).run(1200).distrusted_at_s == math.inf


@pytest.mark.parametrize(
    ("keys", "lie", "advice"),
    [
        ({}, scaled(power=-1), "If it was importing, set invert_power = true."),
        ({"invert": True}, swapped, "importing, set invert = false and invert_power = true"),
        ({"invert_power": True}, scaled(power=-1), "importing, set invert_power = false."),
    ],
)
def test_the_advice_gives_the_settings_that_are_right(keys, lie, advice):
    home = MeteredHome(grid=Meter(lambda _: 2000, lie=lie, settings=sunspec(**keys))).run(120)
    assert advice in home.problem()


def test_no_sunspec_key_is_advised_for_another_protocol():
    settings = {"mqtt": {"power_w": {"topic": "power"}}}
    meter = Meter(lambda _: 2000, lie=scaled(power=-1), settings=settings)
    problem = MeteredHome(grid=meter).run(120).problem()
    assert "sign of the power's scale" in problem and "invert" not in problem


@pytest.mark.parametrize(
    ("lie", "habit"),
    [
        (scaled(power=-1), {"step_wh": 1000}),
        (scaled(power=-1), {"fields": ["power_w"]}),
        (backwards, {}),
    ],
)
def test_a_heater_that_runs_from_the_grid_stops_within_seconds(tmp_path, lie, habit):
    home, heater = heated_home(tmp_path, lambda _: 2000, lie, **habit)
    assert "wrong sign" in home.run(8).problem()
    home.run(600)
    assert heater.order_w == 0
    assert heater.registers_wh[0] - 1_234_567 < 2


def test_control_returns_when_the_sign_is_right_again(tmp_path):
    home, heater = heated_home(
        tmp_path, lambda s: 2000 if s < 200 else -1000, scaled(power=-1, during=range(200))
    )
    assert home.run(200).problem()
    assert home.run(90).problem() is None
    assert heater.order_w == 1000


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_clouds_and_kettles_are_no_wrong_sign(tmp_path, seed):
    chance = Random(seed)
    base_w = household(chance, pv_w=6000)
    home, _ = heated_home(tmp_path, base_w, report_s=chance.choice([0, 5, 10]), fields=["power_w"])
    assert home.run(2400).distrusted_at_s == math.inf


def test_a_distrusted_backup_site_releases_its_battery_and_survives_a_power_cut(tmp_path):
    def sensed(role, **values):
        meter = Meter(lambda _: 0, role, ("power_w",), 5)
        meter.lie = lambda shown, s: shown._replace(**{k: v(s) for k, v in values.items()})
        return meter

    battery = sensed("battery", state_of_charge=lambda _: 0.6)
    tie, shed = sensed("tie", voltage_v=lambda s: 230 * (s < 200)), sensed("shed")
    grid = Meter(lambda _: 2000, lie=scaled(power=-1))
    home = MeteredHome(grid=grid, battery=battery, tie=tie, shed=shed)
    controlled(home, tmp_path, "battery = { capacity_kwh = 10, power_kw = 3 }\nbackup = {}")
    assert home.run(20).site.power() and battery.order_w > 0
    assert home.run(180).problem() and (battery.order_w, tie.order_w) == (None, 5000)
    home.run(5)
    assert (battery.order_w, tie.order_w, shed.order_w) == (None, 0, 0)


def test_a_car_leaves_charged_though_the_grid_meter_is_distrusted(tmp_path):
    car = Meter(lambda _: car.order_w or 0, "car", (*ONE_COUNTER, "ready"), 11)
    car.lie = lambda shown, _: shown._replace(ready=True)
    grid = Meter(lambda s: 500 + car.true_w(s), lie=scaled(power=-1))
    home = MeteredHome("2026-06-14T02:00+02:00", poll_s=20, grid=grid, car=car)
    table = 'power_kw = 11, phases = 3, fuse_a = 35, need_kwh = 10, departure = "07:00"'
    controlled(home, tmp_path, f"car = {{ {table} }}")
    home.run(900)
    assert home.site.is_distrusted and home.site.energy_wh("car")[0] < 2000
    assert home.run(5 * 3600 - 900).site.energy_wh("car")[0] >= 10_000


def switched_home(role, closed, order_w, power_w=lambda _: 0):
    switch = Meter(power_w, role, ("power_w", "closed"), 2)
    switch.lie = lambda shown, time_s: shown._replace(closed=closed(time_s))
    home = MeteredHome(grid=Meter(lambda _: 0), switch=switch)
    home.control = lambda: home.site.command(role, order_w(home.elapsed_s))
    return home


@pytest.mark.parametrize("role", ["heater", "tie", "shed"])
@pytest.mark.parametrize("stuck_closed", [True, False])
def test_a_switch_must_follow_its_order(role, stuck_closed):
    home = switched_home(
        role, lambda s: stuck_closed == (s < 100), lambda _: 2000 * (not stuck_closed)
    )
    assert "against its order" in home.run(45).problem("switch")
    assert home.site.power() is None
    assert home.run(60).problem("switch") is None


def test_a_heater_that_would_not_close_is_tried_again():
    home = switched_home("heater", lambda _: False, lambda s: 2000 * (s < 60))
    assert home.run(780).site.power() is None
    assert home.run(60).site.power() and home.problem("switch")


def test_a_welded_relay_is_found_by_its_power():
    home = switched_home("heater", lambda _: False, lambda _: 0, power_w=lambda _: 1900)
    assert "while power flowed" in home.run(45).problem("switch")


@pytest.mark.parametrize(
    ("role", "closed", "order_w"),
    [
        ("heater", lambda s: s % 900 < 300, lambda _: 2000),  # its thermostat opens it
        ("tie", lambda s: (s - 20) % 120 < 60, lambda s: 2000 * (s % 120 < 60)),  # it is slow
        ("tie", lambda _: True, lambda _: None),
        ("hot_water", lambda _: False, lambda _: 2000),  # that is its override contact
    ],
)
def test_these_switches_are_sound(role, closed, order_w):
    assert switched_home(role, closed, order_w).run(1200).distrusted_at_s == math.inf


def test_a_car_that_pauses_is_sound():
    car = Meter(lambda s: 7400 * (s % 1500 < 500), "load", ONE_COUNTER, 11, report_s=60, step_wh=10)
    home = MeteredHome(grid=Meter(car.true_w), car=car, poll_s=10).run(4500)
    assert home.distrusted_at_s == math.inf


def test_a_hybrid_inverters_battery_is_not_believed_as_pv():
    pv = Meter(lambda s: 1000 * (s < 900), "pv", ONE_COUNTER, 8)
    battery = Meter(lambda s: -pv.true_w(s), "battery", ("power_w",), 5)
    home = MeteredHome(MIDNIGHT, grid=Meter(lambda _: 0), pv=pv, battery=battery).run(700)
    assert "at night" in home.problem("pv")
    assert home.site.power() == (0, 1000, -1000)
    assert home.slots[-1].estimated
    assert home.run(510).problem("pv") is None


@pytest.mark.parametrize(
    ("start", "daylight", "pv_w", "is_lie"),
    [
        (MIDNIGHT, Daylight(ZoneInfo("Europe/Berlin")), 900, True),
        (MIDNIGHT, Daylight(ZoneInfo("Europe/Berlin")), -25, False),
        (MIDNIGHT, Daylight(ZoneInfo("Europe/Berlin")), 20, False),
        (MIDNIGHT, Daylight(ZoneInfo("Europe/Berlin")), None, False),
        ("2026-06-21T21:00+02:00", Daylight(ZoneInfo("Europe/Madrid")), 900, False),
        ("2026-06-21T01:00+02:00", Daylight(ZoneInfo("Europe/Oslo")), 900, False),
        ("2026-06-21T01:00+02:00", Daylight(ZoneInfo("Europe/Oslo"), 69.6, 19), 900, False),
        ("2026-12-21T12:00+02:00", Daylight(ZoneInfo("Europe/Helsinki"), 65, 25.5), 900, False),
        ("2026-12-21T19:00+02:00", Daylight(ZoneInfo("Europe/Helsinki"), 65, 25.5), 900, True),
    ],
)
def test_pv_is_a_lie_only_in_sure_darkness(start, daylight, pv_w, is_lie):
    pv = Meter(lambda _: 0, "pv", ONE_COUNTER, 8)
    pv.lie = lambda *_: pv_w and Measurement(pv_w, 9e6)  # its standby moves no counter
    if pv_w == 900:
        pv = Meter(lambda _: pv_w, "pv", ONE_COUNTER, 8)
    home = MeteredHome(start, daylight, 30, grid=Meter(lambda _: 0), pv=pv).run(1800)
    assert home.distrusted_at_s == (600 if is_lie else math.inf)


@pytest.mark.parametrize("source", [None, "battery", "load", "a battery with no device"])
def test_export_at_night_needs_a_source(source):
    sources = {
        r: Meter(lambda _: -900, r, ("power_w",)) for r in ("battery", "load") if r == source
    }
    home = MeteredHome(MIDNIGHT, poll_s=30, grid=Meter(lambda _: -600), **sources)
    home.site.scrutiny.has_unread_battery = source == "a battery with no device"
    problem = home.run(660).problem()
    assert problem is None if source else "mounted backwards" in problem


def test_a_testbeds_meter_may_show_each_slots_power_before_the_loads_answer():
    meter = Meter(lambda _: 0, lie=lambda it, s: it._replace(power_w=-400 * (s < 600)))
    pv = Meter(lambda _: 0, "pv", ONE_COUNTER, lie=lambda it, _: it._replace(power_w=3000))
    home = MeteredHome(MIDNIGHT, poll_s=60, grid=meter, pv=pv).run(3660, fresh=True)
    assert home.distrusted_at_s == math.inf
    assert home.imports_wh() == [0] * 60 and home.longest_delay_s == 0


def linky_home(folder, base_w):
    """A heated home whose grid meter's counters pass through the real driver, as TIC frames."""
    home, heater = heated_home(folder, base_w, step_wh=1)
    grid, settings = home.meters["grid"], MeterSettings(protocol="tic", address="127.0.0.1:1")
    stream, driver = Stream(settings, decode), MeterDriver(settings, clock=home)

    def relay(shown, time_s):
        stream.feed(tic(shown.forward_wh, shown.reverse_wh, shown.power_w), time_s)
        measured = driver._adopt(stream.current(time_s))
        for name in ("mapped", "power_at_s", "derives_power"):
            setattr(grid, name, getattr(driver, name))
        return measured

    grid.lie, home.poll_s = relay, 2
    return home, heater


def test_a_heater_settles_on_a_linkys_mean_power(tmp_path):
    home, heater = linky_home(tmp_path, lambda _: -1000)
    home.run(120)
    orders_w = [home.run(10) and heater.order_w for _ in range(30)]
    assert orders_w == pytest.approx([1000] * 30, abs=100)


@pytest.mark.parametrize(("on_s", "period_s"), [(15, 40), (30, 60)])
def test_a_linkys_lag_behind_a_hob_is_no_lie(tmp_path, on_s, period_s):
    home, _ = linky_home(tmp_path, lambda s: -900 + 2000 * (s % period_s < on_s))
    assert home.run(600).distrusted_at_s == math.inf, home.problem()


def test_a_hob_in_step_with_a_proven_meters_reports_is_no_lie():
    def true_w(s):
        return 300 + s % 7 + 2000 * (600 <= s < 1800 and s % 60 < 10)

    home = MeteredHome(grid=Meter(true_w, report_s=60, step_wh=1)).run(2100)
    assert home.distrusted_at_s == math.inf, home.problem()
