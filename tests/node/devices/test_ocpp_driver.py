"""The OCPP driver, with a synthetic wallbox on loopback."""

import logging
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from datetime import datetime

import pytest
from websockets.exceptions import InvalidMessage, InvalidStatus

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.ocpp import link
from deltagrid.devices.ocpp.driver import OcppDriver
from deltagrid.devices.ocpp.settings import OcppSettings
from deltagrid.files.toml import check_table
from deltagrid.iec61850.certificates import new_identity
from deltagrid.model.errors import InputError
from deltagrid_network.addresses import free_port
from tests.components import wait_until
from tests.node.devices.ocpp_box import KEYS, Box, meter_values, power

PASSWORD = "00112233445566778899aabbccddeeff"
TABLE = {"charger_id": "my garage", "password": PASSWORD, "phases": 3}


class Bench(ExitStack):
    """Drivers and wallboxes on one port, with a clock that the test moves."""

    def __init__(self):
        super().__init__()
        self.port, self.now_s = free_port(), 1_780_000_000

    def time_s(self):
        return self.now_s

    def driver(self, **table):
        settings = OcppSettings(**TABLE | {"listen": f"127.0.0.1:{self.port}"} | table)
        driver = self.enter_context(closing(OcppDriver(settings, clock=self)))
        with suppress(DeviceError):
            driver.read()
        return driver

    def box(self, charger_id="my garage", password=PASSWORD, **options):
        options = {"time_s": self.time_s, **options}
        return self.enter_context(Box(self.port, charger_id, password, **options))

    def charging(self, **options):
        box = self.box(**options)
        box.boot()
        box.status("Charging")
        box.sample(7000, 1234)
        return box


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench


def values(driver, **options):
    measured = driver.read(**options)
    return measured.power_w, measured.forward_wh, measured.ready


def test_reading_changes_nothing_in_the_wallbox(bench):
    driver, box = bench.driver(free_charging=True), bench.charging()
    assert values(driver, fresh=True) == (7000, 1234, True)
    assert driver.mapped == {"power_w", "forward_wh", "ready"}
    box.status("Preparing")
    bench.now_s += 400
    wait_until(lambda: len(box.asked("TriggerMessage")) >= 2)
    driver.close()
    assert {action for action, _ in box.requests} == {"GetConfiguration", "TriggerMessage"}


@pytest.mark.parametrize(
    ("caller", "status", "cause"),
    [
        ({"password": PASSWORD[:-1]}, 401, "password was wrong"),
        ({"password": None}, 401, "gave no password"),
        ({"additional_headers": {"Authorization": "Basic ***"}}, 401, "password was wrong"),
        ({"charger_id": "other\n"}, 404, r"ended in 'other\\n'"),
        ({"subprotocols": ["ocpp2.0.1"]}, 400, "did not offer"),
        ({"subprotocols": None}, 400, "did not offer"),
    ],
)
def test_a_wrong_caller_is_turned_away_and_the_owner_learns_why(bench, caller, status, cause):
    driver = bench.driver()
    with pytest.raises(InvalidStatus, match=str(status)):
        bench.box(**caller)
    with pytest.raises(DeviceError, match=f"not connected to ws://127.0.0.1:.*{cause}"):
        driver.read()


def test_the_password_comes_from_a_file_and_is_never_shown(bench, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    (path := tmp_path / "password").write_text(f"{PASSWORD}\r\n")
    driver = bench.driver(password=None, password_file=path)
    bench.charging(password=bytes.fromhex(PASSWORD), logger=logging.Logger("box", 99))
    assert values(driver) == (7000, 1234, True)
    assert "Basic" not in caplog.text
    assert PASSWORD not in caplog.text + repr(OcppSettings(**TABLE))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"password": None}, "either password_file or password"),
        ({"password": "secret"}, "password: must be a text of 12 to 256 characters$"),
        ({"password": 1234567890123}, "password: must be a text of 12 to 256 characters$"),
        ({"charger_id": "a:b"}, "charger_id: must be"),
        ({"tls_key": "key.pem"}, "both tls_certificate and tls_key"),
        ({"cards": ["1"], "free_charging": True}, "cards: has no effect"),
    ],
)
def test_bad_settings_are_explained(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        check_table(tmp_path / "node.toml", ["ocpp"], TABLE | change, OcppSettings)


def test_files_that_cannot_be_used_are_named(bench, tmp_path):
    (path := tmp_path / "short").write_text("")
    for table, cause in (
        ({"password": None, "password_file": tmp_path / "none"}, "no such file"),
        ({"password": None, "password_file": path}, "short: "),
        ({"tls_certificate": path, "tls_key": path}, "not a PEM certificate"),
    ):
        with pytest.raises(DeviceError, match=cause):
            bench.driver(**table).read()


def test_with_a_certificate_only_tls_is_spoken(bench, tmp_path):
    identity = new_identity("node")
    (path := tmp_path / "pem").write_bytes(identity.certificate_pem + identity.key_pem)
    driver = bench.driver(tls_certificate=path, tls_key=path)
    with pytest.raises((InvalidMessage, OSError)):
        bench.box()
    trust = ssl.create_default_context(cadata=identity.certificate_pem.decode())
    trust.check_hostname = False
    bench.charging(ssl=trust)
    assert values(driver) == (7000, 1234, True)


def test_a_bad_frame_keeps_the_connection_and_a_huge_one_ends_it(bench):
    driver, box = bench.driver(), bench.charging()
    assert box.send('[2,"5","MeterValues",{"conn')[:2] == [4, "5"]
    box.socket.send('[3,"unasked",{}]')
    box.sample(6000, 1240)
    assert values(driver) == (6000, 1240, True)
    box.socket.send("[" + " " * 300_000 + "]")
    wait_until(lambda: not box.listener.is_alive())
    assert box.socket.close_code in (1006, 1009)


def test_an_order_is_a_profile_that_expires_and_a_release_clears_only_that(bench):
    driver, box = bench.driver(), bench.charging()
    driver.command(11_000, bench.now_s + 180)
    driver.command(4000, bench.now_s + 180)
    assert box.limits == [15.9, 0]
    assert {(p["chargingProfileId"], p["stackLevel"]) for p in box.profiles} == {(1618, 3)}
    assert datetime.fromisoformat(box.profiles[-1]["validTo"]).timestamp() == bench.now_s + 180
    driver.release()
    driver.release()
    assert box.asked("ClearChargingProfile") == [{"id": 1618}]


def test_a_rise_that_was_held_back_goes_out_by_itself(bench):
    driver, box = bench.driver(), bench.charging()
    for power_w in (0, 4140, 6900):
        driver.command(power_w, bench.now_s + 180)
    assert box.limits == [0, 6]
    bench.now_s += 31
    wait_until(lambda: box.limits == [0, 6, 10])


def test_a_wallbox_that_takes_only_watts_gets_watts(bench):
    driver = bench.driver(phases=1)
    box = bench.charging(keys=KEYS | {"ChargingScheduleAllowedChargingRateUnit": "Power"})
    driver.command(2310, bench.now_s + 180)
    schedule = box.profiles[0]["chargingSchedule"]
    assert schedule["chargingRateUnit"] == "W"
    assert schedule["chargingSchedulePeriod"] == [
        {"startPeriod": 0, "limit": 2300, "numberPhases": 1}
    ]


def test_a_form_that_the_wallbox_accepts_is_found_and_kept(bench):
    def judge(request):
        return "Rejected" if request["csChargingProfiles"]["stackLevel"] else "Accepted"

    driver = bench.driver()
    box = bench.charging(answers={"SetChargingProfile": judge, "GetConfiguration": "error"})
    driver.command(6900, bench.now_s + 180)
    driver.command(4140, bench.now_s + 180)
    assert [profile["stackLevel"] for profile in box.profiles] == [1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [("Rejected", "refused a limit of 10 A"), ("error", "refused"), (None, "did not answer")],
)
def test_a_profile_that_is_not_accepted_is_an_error_and_is_tried_again(
    bench, monkeypatch, answer, cause
):
    driver, box = bench.driver(), bench.charging()
    driver.command(11_000, bench.now_s + 180)
    wait_until(lambda: box.keys["MeterValueSampleInterval"] == "10")
    box.answers["SetChargingProfile"] = answer
    with monkeypatch.context() as patch:
        patch.setattr(link, "ANSWER_S", 30 if answer else 0.1)
        for _ in range(3):
            with pytest.raises(DeviceError, match=cause):
                driver.command(6900, bench.now_s + 180)
    wait_until(lambda: box.limits == [15.9, 10])
    box.answers.clear()
    bench.now_s += 11
    driver.command(6900, bench.now_s + 180)
    assert box.limits == [15.9, 10, 10]


def test_the_profile_is_sent_again_whenever_the_wallbox_may_have_lost_it(bench):
    driver, box = bench.driver(cards=["04AB"]), bench.box()
    box.boot()
    box.status("Available")
    driver.command(6900, bench.now_s + 180)
    for count, event in enumerate((lambda: box.status("Preparing"), box.start, box.boot), 2):
        event()
        wait_until(lambda count=count: box.limits == [10] * count)
    second = bench.box()
    second.status("SuspendedEV")
    wait_until(lambda: second.limits == [10] and not box.listener.is_alive())
    assert driver.read().ready


def test_an_order_for_an_absent_wallbox_fails_but_awaits_it(bench):
    driver = bench.driver()
    driver.release()
    with pytest.raises(DeviceError, match="not connected"):
        driver.command(6900, bench.now_s + 180)
    box = bench.charging()
    wait_until(lambda: box.limits == [10])


def test_a_profile_follows_a_clock_that_turns_out_to_be_wrong(bench):
    driver, box = bench.driver(), bench.charging(time_s=lambda: bench.now_s + 3600)
    driver.command(6900, until_s := bench.now_s + 180)
    bench.now_s += 10
    box.sample(7000, 1250)
    wait_until(lambda: len(box.profiles) == 2)
    assert datetime.fromisoformat(box.profiles[1]["validTo"]).timestamp() == until_s + 3600


def test_a_car_on_more_phases_than_the_settings_say_gets_less_current(bench):
    driver, box = bench.driver(phases=1), bench.charging()
    driver.command(4600, bench.now_s + 180)
    phases = (power(4600, phase=f"L{number}") for number in (1, 2, 3))
    box.call("MeterValues", meter_values(bench.now_s, *phases))
    wait_until(lambda: box.limits == [20, 6.6])
    with pytest.raises(DeviceError, match="on 3 phases, but `phases` is 1"):
        driver.command(4600, bench.now_s + 180)
    box.status("Available")
    driver.command(0, bench.now_s + 180)
    box.status("Preparing")
    bench.now_s += 31
    driver.command(2300, bench.now_s + 180)
    assert box.limits[-1] == 10


def test_samples_are_asked_for_once_and_within_what_the_wallbox_allows(bench):
    def judge(request):
        return (
            "Rejected" if "Current" in request["value"] or request["value"] == "10" else "Accepted"
        )

    driver, box = bench.driver(), bench.charging(answers={"ChangeConfiguration": judge})
    driver.release()
    wait_until(lambda: box.keys["MeterValueSampleInterval"] == "30")
    assert box.keys["MeterValuesSampledData"] == "Energy.Active.Import.Register,Power.Active.Import"
    asked = len(box.asked("TriggerMessage"))
    bench.now_s += 16
    wait_until(lambda: len(box.asked("TriggerMessage")) > asked)


def test_a_wallbox_that_refuses_every_question_is_still_read_and_ordered(bench):
    answers = dict.fromkeys(["GetConfiguration", "ChangeConfiguration", "TriggerMessage"], "error")
    driver, box = bench.driver(), bench.box(answers=answers)
    box.boot()
    box.status("Available")
    driver.command(0, bench.now_s + 180)
    wait_until(lambda: len(box.asked("ChangeConfiguration")) == 2)
    assert "forward_wh" in driver.mapped
    bench.now_s += 5
    assert values(driver) == (0, None, False)
    assert driver.mapped == {"power_w", "ready"}
    box.status("Charging")
    box.sample(7000, 1234)
    assert (values(driver), "forward_wh" in driver.mapped) == ((7000, 1234, True), True)


def test_a_waiting_wallbox_is_started_after_its_limit_is_in_place(bench):
    driver, box = bench.driver(free_charging=True), bench.box()
    box.boot()
    box.status("Preparing")
    driver.command(0, bench.now_s + 180)
    assert not box.asked("RemoteStartTransaction")
    bench.now_s += 6
    assert wait_until(lambda: box.asked("RemoteStartTransaction")) == [
        {"connectorId": 1, "idTag": "deltagrid"}
    ]


def test_a_wallbox_that_needs_a_card_is_not_started_and_the_owner_is_told(bench):
    driver, box = bench.driver(cards=["04AB"]), bench.box()
    box.boot()
    box.status("Preparing")
    bench.now_s += 121
    with pytest.raises(DeviceError, match="show a card"):
        driver.command(6900, bench.now_s + 180)
    driver.close()
    assert not box.asked("RemoteStartTransaction")


def test_a_check_beside_the_running_node_gets_its_values_and_leaves_it_alone(bench):
    running, visitor = bench.driver(), bench.driver()
    with pytest.raises(DeviceError, match="not connected"):
        visitor.read(fresh=True)
    box = bench.charging()
    assert values(visitor, fresh=True) == (7000, 1234, True)
    assert ("running node" in visitor.reads_by, visitor.patience_s) == (True, 0)
    box.sample(6000, 1238)
    assert values(visitor) == (6000, 1238, True)
    visitor.close()
    box.sample(5000, 1240)
    assert values(running) == (5000, 1240, True)


def test_a_port_that_is_in_use_is_named_and_taken_once_it_is_free(bench):
    with socket.create_server(("127.0.0.1", bench.port)):
        driver = bench.driver()
        with pytest.raises(DeviceError, match="another program or node uses that port"):
            driver.read(fresh=True)
    driver.release()
    bench.charging()
    assert values(driver) == (7000, 1234, True)


def test_without_the_extra_the_error_says_what_to_install():
    program = f"""
import sys
sys.modules.update(ocpp=None, websockets=None, jsonschema=None)
from deltagrid.devices.clock import SystemClock
from deltagrid.devices.ocpp.driver import OcppDriver, OcppSettings
OcppDriver(OcppSettings(**{TABLE}), clock=SystemClock()).read()
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "DeviceError: a wallbox needs deltagrid's `ocpp` extra" in ran.stderr
