"""Synthetic thermometers in one room, through the plugin."""

import json
import math
import random

import pytest
from pydantic import ValidationError

from deltagrid.files.community import load_community
from deltagrid.plugins import Context, History, Measurement, View
from deltagrid.plugins.sensor_health.plugin import SensorHealthPlugin
from deltagrid.plugins.sensor_health.settings import SensorHealthSettings, Wear
from deltagrid.plugins.sensor_health.wear import failure_chance, grade
from tests.runs import write_community

PAPER = {"a_to_b": 2.0, "a_to_f": 0.1, "b_to_c": 1.0, "b_to_f": 0.2, "c_to_f": 0.5}
HOUR_S = 3600


def room_c(time_s):
    return 21 + math.sin(math.tau * time_s / 86_400)


class Room:
    def __init__(self, folder, names="abcde", **group):
        community = load_community(write_community(folder, {"home": (0, 1)}))
        self.context = Context(community, community.members[0], folder)
        sensors = [{"name": name, "topic": f"room/{name}", "path": "t"} for name in names]
        self.settings = SensorHealthSettings.model_validate(
            {"group": [{"sensors": sensors} | group]}
        )
        self.names, self.time_s, self.noise, self.devices = names, 0, random.Random(1), {}
        self.restart()

    def restart(self):
        self.plugin = SensorHealthPlugin(self.settings, self.context)

    def run(self, hours, **faulty):
        """Returns every alert of that time. `faulty` gives a sensor's value from the true one."""
        alerts = set()
        for _ in range(int(hours * HOUR_S) // 300):
            self.time_s += 300
            true = {n: round(room_c(self.time_s) + self.noise.gauss(0, 0.2), 1) for n in self.names}
            shown = true | {name: fault(true[name]) for name, fault in faulty.items()}
            messages = {f"room/{n}": json.dumps({"t": v}).encode() for n, v in shown.items()}
            view = View(self.time_s, History(0, 60), (), (), None, {}, {}, messages, self.devices)
            self.outputs = self.plugin.step(view)
            alerts |= set(self.outputs.alerts)
        return alerts

    @property
    def series(self):
        return {series.name: series for series in self.outputs.series}


@pytest.mark.parametrize(
    ("years", "chance"), [(0.5, 0.07364), (1, 0.18335), (2, 0.42697), (5, 0.85578)]
)
def test_the_papers_chances_of_failure(years, chance):
    assert failure_chance(Wear(**PAPER), "A", years) == pytest.approx(chance, abs=5e-6)


@pytest.mark.parametrize(("start", "years"), [("A", 2.857), ("B", 2.5), ("C", 2.0)])
def test_the_papers_mean_lives(start, years):
    alive = (1 - failure_chance(Wear(**PAPER), start, (n + 0.5) / 10) for n in range(300))
    assert sum(alive) / 10 == pytest.approx(years, abs=1e-3)


def test_equal_rates_give_erlangs_distribution():
    wear = Wear(a_to_b=1.0, a_to_f=0.0, b_to_c=1.0, b_to_f=0.0, c_to_f=1.0)
    assert failure_chance(wear, "A", 2) == pytest.approx(1 - 5 * math.exp(-2))


def test_grades_follow_the_papers_steps():
    assert [grade(error, 35) for error in (10, 11, 20, 21, 35, 36)] == list("ABBCCF")


def test_sound_sensors_raise_no_alert_in_a_week(tmp_path):
    room = Room(tmp_path, wear=PAPER)
    assert not room.run(7 * 24)
    assert room.series["a_measured"].note.startswith("Grade")
    assert 18 < room.series["a_risk"].values[0] < 40


@pytest.mark.parametrize("names", ["abc", "abcd", "abcde"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda true: 21.0, "has kept one value"),  # never further off than the tolerance
        (lambda true: true + 4, "is further from the others"),
        (lambda true: "unavailable", "gives no readable value"),
    ],
)
def test_a_failing_sensor_gets_a_labelled_substitute_until_it_recovers(
    tmp_path, names, fault, cause
):
    room = Room(tmp_path, names)
    [alert] = room.run(24, b=fault)
    assert f"The sensor b {cause}" in alert
    assert "b_measured" not in room.series
    substitute = room.series["b_substitute"]
    assert substitute.note.startswith("Substitute") and not substitute.shared
    assert substitute.values[0] == pytest.approx(room_c(room.time_s), abs=0.5)
    room.restart()
    assert room.run(0.1, b=fault) == {alert}
    room.run(2)
    assert not room.outputs.alerts and "b_measured" in room.series


def test_a_short_draught_is_no_fault_but_a_loose_contact_is(tmp_path):
    room = Room(tmp_path)
    assert not room.run(0.5, a=lambda true: true - 5) | room.run(1)
    assert room.run(6, a=lambda true: true if room.time_s % 1200 == 0 else 85)


def test_without_a_majority_nobody_is_blamed_or_substituted(tmp_path):
    room = Room(tmp_path, "abcd")
    [alert] = room.run(3, a=lambda true: true + 8, b=lambda true: true + 8)
    assert alert.startswith("No majority")
    assert not any(name.endswith("substitute") for name in room.series)


def test_a_devices_own_thermometer_votes_too(tmp_path):
    sensors = [{"name": n, "topic": f"room/{n}", "path": "t"} for n in "ab"]
    room = Room(tmp_path, "ab", sensors=[*sensors, {"name": "wall", "device": "space_heating"}])
    room.devices = {"space_heating": Measurement(temperature_c=15)}
    [alert] = room.run(2)
    assert "The sensor wall" in alert


@pytest.mark.parametrize(
    ("third", "cause"),
    [
        ({"name": "a", "topic": "c"}, "two sensors named a"),
        ({"name": "c", "topic": "a"}, "would vote twice"),
        ({"name": "c"}, "needs either topic or device"),
    ],
)
def test_a_group_that_cannot_vote_is_refused(third, cause):
    sensors = [{"name": "a", "topic": "a"}, {"name": "b", "topic": "b"}, third]
    with pytest.raises(ValidationError, match=cause):
        SensorHealthSettings.model_validate({"group": [{"sensors": sensors}]})


def test_a_thermometer_that_reports_only_a_change_of_a_degree_is_not_stuck(tmp_path):
    room, shown = Room(tmp_path, "abc"), [17.0]

    def sparing(_):
        if abs((true := round(room_c(room.time_s) * 0.9 + 2.1, 1)) - shown[0]) >= 1:
            shown[0] += math.copysign(1, true - shown[0])
        return shown[0]

    assert not room.run(72, c=sparing)
    room.restart()
    assert not room.run(48, c=sparing)


def test_a_coarse_thermometer_that_sticks_is_still_found(tmp_path):
    room = Room(tmp_path, "abc")
    assert not room.run(24, c=round)
    wider = dict.fromkeys("ab", lambda true: 21 + 1.45 * (room_c(room.time_s) - 21))
    [alert] = room.run(24, c=lambda true: 21, **wider)
    assert "The sensor c has kept one value" in alert


def test_a_slow_thermometer_that_misses_a_short_airing_is_not_stuck(tmp_path):
    room = Room(tmp_path, "abc")
    room.run(5, c=round)
    aired = dict.fromkeys("ab", lambda true: true - 4)
    assert not room.run(0.25, c=lambda true: 22, **aired) | room.run(4, c=lambda true: 22)


@pytest.mark.parametrize(
    ("asleep", "cause"), [("c", "c gives no readable"), ("abc", "No majority")]
)
def test_sleeping_sensors_have_a_day_for_their_first_message(tmp_path, asleep, cause):
    room = Room(tmp_path, "abc")
    room.run(1)
    room.restart()
    room.names = [name for name in room.names if name not in asleep]
    assert not room.run(23)
    assert "c_measured" not in room.series
    [alert] = room.run(3)
    assert cause in alert


def test_a_failed_sensor_does_not_recover_by_saying_nothing_after_a_restart(tmp_path):
    room = Room(tmp_path, "abc")
    room.run(2, c=lambda true: true + 4)
    room.restart()
    room.names = "ab"
    room.run(3)
    assert room.outputs.alerts and "c_substitute" in room.series


def test_two_sensors_that_stop_together_do_not_outvote_the_living_one(tmp_path):
    room = Room(tmp_path, "abc")
    room.run(12)
    frozen = dict.fromkeys("ab", lambda true: 21.0)
    room.run(4, **frozen)
    [alert] = room.run(4, c=lambda true: true - 3, **frozen)
    assert alert.startswith("No majority") and "c_substitute" not in room.series


def test_verdicts_that_were_stored_in_version_1_still_hold(tmp_path):
    (tmp_path / "ballots.json").write_text(
        '{"version":1,"ballots":{"a, b, c":{"records":{"b":{"value":25.0,"fault":"off"}}}}}'
    )
    [alert] = Room(tmp_path, "abc").run(0.1, b=lambda true: true + 4)
    assert "The sensor b is further" in alert
