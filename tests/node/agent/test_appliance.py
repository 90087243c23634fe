"""An appliance's control, against made-up machines behind each sort of device."""

import datetime as dt
import json
import random

import pytest
from pydantic import ValidationError

from deltagrid.agent.appliance import ApplianceControl
from deltagrid.agent.asset import NO_ORDER, Step
from deltagrid.agent.ports import Power
from deltagrid.model.appliance import Appliance
from deltagrid.model.measurement import Measurement
from deltagrid.model.proposals import ApplianceStart, Proposed
from tests.runs import MADRID

PLUG, READY_PLUG = ("power_w", "closed"), ("power_w", "closed", "ready")
RELAY, READY_RELAY = ("closed",), ("closed", "ready")
REMOTE, BARE_REMOTE, TIMER = ("power_w", "ready"), ("ready",), ("power_w",)
SIGNALLING = [PLUG, READY_PLUG, RELAY, READY_RELAY, REMOTE, BARE_REMOTE]
STEADY = [2000] * 120
# Watts in each minute. It has long pauses, and takes 100 minutes more than its settings say.
AWKWARD = (
    [60] * 8 + [2000] * 20 + [3] * 70 + [80] * 30 + [3] * 25 + [2000] * 15 + [3] * 25 + [50] * 27
)


def at(text, day="2026-06-14"):
    return dt.datetime.fromisoformat(f"{day}T{text}").replace(tzinfo=MADRID).timestamp()


def settings(**changes):
    usual = {"power_kw": 2, "duration_minutes": 120, "start_from": "10:00", "finish_by": "18:00"}
    return Appliance(**usual | changes)


class Kitchen:
    """A machine and its control, minute by minute. An order of zero cuts the machine's supply.

    Any other order starts an empty machine too, unless it is behind a plug.
    """

    def __init__(self, fields, programme=STEADY, now="08:00", fuse=(), ready="true"):
        self.fields, self.programme, self.ready_is, self.fuse = fields, programme, ready, fuse
        self.time_s, self.answers, self.on_grid, self.demand_w = at(now), True, True, 0
        self.is_on, self.is_loaded, self.shows_ready = "ready" not in fields, False, False
        self.minute, self.power_w, self.cuts = None, 0, 0
        self.starts_s, self.ends_s, self.orders = [], [], []
        self.control = ApplianceControl(settings(), MADRID, 60, *fuse)

    def mapped(self, role):
        return self.fields

    def measurement(self, role):
        shown = {"power_w": self.power_w, "closed": self.is_on, "ready": self.shows_ready}
        return Measurement(**{f: shown[f] for f in self.fields}) if self.answers else None

    def command(self, role, power_w):
        self.orders.append(power_w)
        if power_w is not None and self.answers:
            self.cuts += not power_w and self.minute is not None
            self.is_on = bool(power_w)
            self.is_loaded |= self.is_on and "closed" not in self.fields

    def load(self):
        self.is_loaded = self.shows_ready = True
        self.is_on &= "ready" in self.fields  # the owner switches a plain plug off

    def restart(self):
        memory = json.loads(json.dumps(self.control.memory()))
        self.control = ApplianceControl(settings(), MADRID, 60, *self.fuse)
        self.control.remember(memory)

    def propose(self, start_s):
        start = ApplianceStart(self.time_s, self.time_s + 900, "appliance", start_s)
        self.control.take_proposals(Proposed([start]))

    def run(self, minutes, each=lambda: None):
        for _ in range(minutes):
            each()
            self.step = Step(self.time_s, self, Power(0, self.demand_w), 0, NO_ORDER, self.on_grid)
            self.control.claim(self.step, 0)
            self.control.command(self.step)
            self.wash()
            self.time_s += 60

    def wash(self):
        if self.is_on and self.is_loaded and self.minute is None:
            self.minute = 0
            self.starts_s.append(self.time_s)
            self.shows_ready &= self.ready_is != "dropped at the start"
        self.power_w = 0
        if self.is_on and self.minute is not None:
            self.power_w, self.minute = self.programme[self.minute], self.minute + 1
            if self.minute == len(self.programme):
                self.minute, self.is_loaded = None, False
                self.shows_ready &= self.ready_is == "stuck"
                self.ends_s.append(self.time_s + 60)


@pytest.mark.parametrize("fields", SIGNALLING)
def test_each_loading_runs_once_when_its_window_opens_and_an_empty_machine_never(fields):
    kitchen = Kitchen(fields)
    for is_loaded in (True, False, True):
        if is_loaded:
            kitchen.load()
        kitchen.run(1440)
    assert (kitchen.starts_s, kitchen.cuts) == ([at("10:00"), at("10:00", "2026-06-16")], 0)
    assert kitchen.control.problem(kitchen.time_s) is None
    assert (0 in kitchen.orders) == ("ready" in fields)


def test_a_device_that_cannot_say_is_started_once_for_each_deadline():
    kitchen = Kitchen(TIMER)
    kitchen.is_on = False
    kitchen.run(2 * 1440, each=lambda: kitchen.time_s % 3600 or kitchen.restart())
    assert [round((s - at("10:00")) / 3600) for s in kitchen.starts_s] == [0, 24]
    assert 0 not in kitchen.orders


@pytest.mark.parametrize(
    ("now", "proposed_s", "start_s"),
    [
        ("08:00", at("13:20"), at("13:20")),
        ("08:00", at("08:30"), at("10:00")),
        ("08:00", at("23:00"), at("15:59")),
        ("08:00", None, at("15:59")),
        ("12:00", at("11:00"), at("15:59")),  # meant for an earlier load
        ("17:00", at("17:30"), at("17:00")),  # too late for the deadline
        ("18:00", at("18:30"), at("10:00", "2026-06-15")),
    ],
)
def test_a_plugin_chooses_only_within_the_window(now, proposed_s, start_s):
    kitchen = Kitchen(REMOTE, now=now)
    kitchen.load()
    kitchen.run(1000, each=lambda: kitchen.propose(proposed_s))
    assert kitchen.starts_s == [start_s]


@pytest.mark.parametrize(("proposed_s", "start"), [(at("13:20"), "13:20"), (None, "11:15")])
def test_a_chosen_start_outlasts_its_plugin_and_a_restart_but_mere_waiting_lapses(
    proposed_s, start
):
    kitchen = Kitchen(PLUG, now="11:00")
    kitchen.load()
    kitchen.propose(proposed_s)
    kitchen.run(30)
    kitchen.restart()
    kitchen.run(200)
    assert kitchen.starts_s == [at(start)]


@pytest.mark.parametrize("ready", ["true", "stuck", "dropped at the start"])
@pytest.mark.parametrize("fields", [PLUG, READY_PLUG, REMOTE])
def test_no_mishap_interrupts_or_repeats_a_long_cycle_with_pauses(fields, ready):
    for seed in range(4):
        kitchen, chance = Kitchen(fields, AWKWARD, ready=ready), random.Random(seed)

        def mishap(kitchen=kitchen, chance=chance):
            kitchen.propose(kitchen.time_s + chance.uniform(-600, 36_000))
            if chance.random() < 0.02:
                kitchen.restart()
            if kitchen.starts_s and chance.random() < 0.05:
                kitchen.answers = not kitchen.answers

        kitchen.load()
        kitchen.run(1700, each=mishap)
        assert (len(kitchen.starts_s), len(kitchen.ends_s), kitchen.cuts) == (1, 1, 0)
        assert at("10:00") <= kitchen.starts_s[0] < at("16:00")


def test_a_closed_plug_is_kept_on_through_the_cycle_in_case_it_has_a_timer():
    kitchen = Kitchen(PLUG, AWKWARD, now="10:00")
    kitchen.load()
    kitchen.run(300)
    assert (set(kitchen.orders[: len(AWKWARD)]), kitchen.orders[-1]) == ({2000}, None)


def test_a_ready_that_sticks_is_a_notice():
    kitchen = Kitchen(REMOTE, ready="stuck")
    kitchen.load()
    kitchen.run(1600)
    assert "no new load is seen" in kitchen.control.problem(kitchen.time_s)


@pytest.mark.parametrize("leap_s", [-86_400, 6 * 3600])
def test_a_leap_of_the_clock_in_a_pause_cuts_nothing(leap_s):
    kitchen = Kitchen(
        REMOTE, [2000] * 30 + [3] * 20 + [2000] * 70, "10:00", ready="dropped at the start"
    )
    kitchen.load()
    kitchen.run(35)
    kitchen.time_s += leap_s
    kitchen.run(300)
    assert (len(kitchen.ends_s), kitchen.cuts) == (1, 0)


@pytest.mark.parametrize("fields", [PLUG, READY_PLUG, READY_RELAY, REMOTE])
def test_a_start_by_hand_is_left_alone_and_takes_the_place_of_ours(fields):
    kitchen = Kitchen(fields, AWKWARD, now="05:00")
    kitchen.load()
    kitchen.run(10)
    kitchen.is_on = True
    kitchen.wash()
    kitchen.run(1440)
    assert (kitchen.starts_s, kitchen.cuts) == ([at("05:10")], 0)


def test_a_pump_that_runs_for_a_moment_is_not_the_cycle():
    kitchen = Kitchen(REMOTE)
    kitchen.load()
    kitchen.run(2, each=lambda: setattr(kitchen, "power_w", 40))
    kitchen.run(300)
    assert kitchen.starts_s == [at("10:00")]


@pytest.mark.parametrize("fields", [PLUG, READY_PLUG])
def test_a_plug_that_is_switched_off_in_the_cycle_stays_off(fields):
    kitchen = Kitchen(fields, now="10:00")
    kitchen.load()
    kitchen.run(40)
    kitchen.is_on = False
    kitchen.run(1500)
    assert not kitchen.is_on
    assert "switched off in its cycle" in kitchen.control.problem(kitchen.time_s)
    kitchen.is_on = True
    kitchen.run(200)
    assert (len(kitchen.ends_s), kitchen.cuts, kitchen.control.problem(kitchen.time_s)) == (
        1,
        0,
        None,
    )


@pytest.mark.parametrize("lack", ["answers", "on_grid"])
def test_a_start_that_was_missed_is_a_notice_and_is_made_up_at_once(lack):
    kitchen = Kitchen(READY_PLUG)
    kitchen.load()
    kitchen.run(60)
    assert (
        kitchen.control.describe(kitchen.time_s)
        == "Starts between 10:00 and 15:59, to finish by 18:00"
    )
    setattr(kitchen, lack, False)
    kitchen.run(600)
    assert "should have started by 15:59" in kitchen.control.problem(kitchen.time_s)
    setattr(kitchen, lack, True)
    kitchen.restart()
    kitchen.run(10)
    assert kitchen.starts_s == [at("19:00")]


def test_a_machine_that_ignores_its_start_is_a_notice():
    kitchen = Kitchen(REMOTE, [0] * 120, now="10:00")
    kitchen.load()
    kitchen.run(20)
    assert "told to start at 10:00 and has not" in kitchen.control.problem(kitchen.time_s)
    assert kitchen.orders[-1] is None


def test_its_whole_rating_stays_claimed_from_the_start_through_every_pause():
    kitchen = Kitchen(REMOTE, AWKWARD, now="09:59")
    kitchen.load()
    kitchen.run(1)
    assert (kitchen.step.claimed_w, kitchen.step.needs_supply) == (0, False)
    for _ in AWKWARD:
        measured_w = kitchen.power_w
        kitchen.run(1)
        assert (measured_w + kitchen.step.claimed_w, kitchen.step.needs_supply) == (2000, True)
    kitchen.run(2)
    assert kitchen.step.claimed_w == 0


@pytest.mark.parametrize(("phases", "start"), [(1, "17:00"), (3, "15:59")])
def test_it_waits_for_room_under_the_fuse(phases, start):
    kitchen = Kitchen(REMOTE, fuse=(5750, phases))
    kitchen.load()
    kitchen.demand_w = 4000
    kitchen.run(540)
    kitchen.demand_w = 3700
    kitchen.run(10)
    assert kitchen.starts_s == [at(start)]


@pytest.mark.parametrize(
    ("day", "window", "hours"),
    [
        ("2026-06-14", ("22:00", "07:00"), 9),
        ("2026-03-28", ("22:00", "07:00"), 8),
        ("2026-10-24", ("22:00", "07:00"), 10),
        ("2026-10-24", ("20:00", "20:00"), 25),
        ("2026-03-28", ("01:30", "03:30"), 2),  # it opens early, since the clocks skip an hour
        ("2026-03-28", ("22:00", "02:30"), 4.5),
    ],
)
def test_a_window_follows_the_local_clock(day, window, hours):
    job = settings(start_from=window[0], finish_by=window[1]).job(at("20:00", day), MADRID, 900)
    assert job.finish_by_s - job.earliest_s == hours * 3600
    assert job.earliest_s <= job.latest_s <= job.finish_by_s - 7200


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start_from": "17:00"}, "does not fit in the 60 minutes"),
        ({"start_from": "23:30", "finish_by": "01:00"}, "does not fit in the 90 minutes"),
        ({"energy_kwh": 1200}, "is more than the 4 kWh"),
    ],
)
def test_settings_that_cannot_be_met_are_refused(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        settings(**changes)
