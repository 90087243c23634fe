"""The self-test of synthetic devices, and how a node lists its distrust."""

import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.files.community import load_community
from deltagrid.model.car import Car
from deltagrid.service import device_check
from deltagrid.service.device_check import DeviceCheck
from deltagrid.service.problem_socket import ProblemSocket, ask_online_devices
from deltagrid.service.problems import Facts, list_problems
from tests.metered_home import Meter, MeteredHome, scaled
from tests.runs import write_community


@pytest.fixture
def check(monkeypatch):
    """Checks one meter on a clock that jumps. Gives the result, its details and its seconds."""

    def run(meter, *, is_dark=False, assets=None, **options):
        home = MeteredHome(meter=meter)

        def sleep(seconds):
            meter.flow(home.elapsed_s, seconds)
            home.elapsed_s += seconds
            meter.show(home.elapsed_s)

        monkeypatch.setattr(device_check, "sleep", sleep)
        monkeypatch.setattr(device_check, "monotonic", lambda: home.elapsed_s)
        meter.show(0)
        devices = list(home.site.devices.values())
        [result] = DeviceCheck(devices, assets or {}, wait_s=3, is_dark=is_dark, **options).run()
        return *result, home.elapsed_s

    return run


@pytest.mark.parametrize(
    ("habit", "passes", "words", "most_s"),
    [
        ({"step_wh": 1}, True, "power and counters agree", 10),
        ({"report_s": 10}, True, "power and counters agree", 31),
        ({"lie": scaled(power=-1), "step_wh": 1}, False, "disagree in sign", 25),
        ({"lie": scaled(power=-1), "report_s": 10}, False, "disagree in sign", 61),
        ({"lie": scaled(counters=0.001)}, False, "Check the scale", 20),
        ({"lie": scaled(power=1000)}, False, "more than its rating", 0),
        ({"lie": scaled(counters=-1)}, False, "is negative", 0),
        ({"step_wh": 1000}, True, "could not compare power and counters, since the", 26),
        ({"fields": ["forward_wh"], "step_wh": 1000}, True, "uneven slots", 0),
        ({"fields": ["power_w"]}, True, "does not give both", 0),
    ],
)
def test_power_is_compared_with_the_counters(check, habit, passes, words, most_s):
    passed, detail, took_s = check(Meter(lambda _: 2000, **habit))
    assert (passed, words in detail) == (passes, True), detail
    assert took_s <= most_s


@pytest.mark.parametrize(("patience_s", "passes"), [(30, True), (0, False)])
def test_a_slow_device_is_given_its_patience(check, patience_s, passes):
    meter = Meter(lambda _: 0, lie=lambda shown, time_s: shown if time_s > 10 else None)
    meter.patience_s = patience_s
    assert check(meter)[0] == passes


def test_pv_at_night_fails_and_export_at_night_is_remarked_on(check):
    passed, detail, _ = check(Meter(lambda _: 900, "pv", ["power_w"]), is_dark=True)
    assert not passed and "at night" in detail
    passed, detail, _ = check(Meter(lambda _: -900, fields=["power_w"]), is_dark=True)
    assert passed and "beware" in detail


def test_a_device_that_serves_only_the_running_node_passes(check):
    silent = Meter(lambda _: 0, lie=lambda *_: None)
    assert check(silent, read_by_node=["meter"])[0]
    assert not check(silent)[0]


@pytest.mark.parametrize("phases", [1, 3])
def test_a_wallbox_must_have_the_cars_phases(check, phases):
    wallbox = Meter(lambda _: 0, "car", ["power_w", "ready"])
    wallbox.lie = lambda shown, _: shown._replace(ready=True)
    wallbox.settings = {
        "ocpp": {"charger_id": "box", "password": "synthetic word", "phases": phases}
    }
    car = Car(power_kw=11, phases=3, fuse_a=25, need_kwh=10, departure="07:00")
    assert check(wallbox, assets={"car": car})[0] == (phases == 3)


def test_all_devices_are_read_side_by_side():
    meters = {name: Meter(lambda _: 0, "load", ["power_w"]) for name in "abc"}
    together = threading.Barrier(3, timeout=30)
    for meter in meters.values():
        meter.show(0)
        meter.read = lambda fresh, shown=meter.shown: (together.wait(), shown)[1]
    devices = list(MeteredHome(**meters).site.devices.values())
    assert all(passed for passed, _ in DeviceCheck(devices, {}, wait_s=0, is_dark=False).run())


def test_a_running_node_names_the_devices_that_answer_it(tmp_path):
    with closing(ProblemSocket(tmp_path, list, lambda: ["meter"])) as node:
        stop = threading.Event()
        thread = threading.Thread(target=lambda: [node.answer() for _ in iter(stop.is_set, True)])
        thread.start()
        online = ask_online_devices(tmp_path)
        stop.set()
        thread.join()
    assert (online, ask_online_devices(tmp_path)) == (["meter"], [])


def test_distrust_is_a_fault_of_its_own_kind(tmp_path):
    home = MeteredHome(grid=(meter := Meter(lambda _: 2000, lie=scaled(power=-1)))).run(120)
    config = SimpleNamespace(community=load_community(write_community(tmp_path, {"a": (0, 1)})))

    def listed():
        devices = [home.site.devices["grid"].status()]
        return list_problems(Facts(config, None, home.time_s(), {}, devices=devices))

    [problem] = listed()
    assert (problem.kind, problem.is_notice) == ("distrust", False)

    def fail(fresh):
        raise DeviceError("no answer")

    meter.read = fail
    home.run(5)
    assert [each.kind for each in listed()] == ["device", "distrust"]
    assert listed()[0].text.startswith("grid: no answer. Check")


def test_a_sign_that_could_not_be_tested_is_put_to_the_installer(check):
    assert "it really exports 2,000 W now" in check(Meter(lambda _: -2000, report_s=300))[1]
    assert "beware" not in check(Meter(lambda _: -2000))[1]


def test_a_long_wait_is_announced_once(check, caplog):
    meter = Meter(lambda _: 0, lie=lambda shown, time_s: shown if time_s > 200 else None)
    meter.patience_s = 600
    assert check(meter)[0]
    assert caplog.text.count("waiting up to 600 s for meter") == 1
