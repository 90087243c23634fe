"""The meter's driver on loopback TCP and on a pseudo-terminal. Every telegram is synthetic."""

import sys
import time
from contextlib import suppress

import pytest
from pydantic import ValidationError

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.meter.driver import MeterDriver
from deltagrid.devices.meter.settings import MeterSettings
from deltagrid.model.measurement import Measurement
from deltagrid_network.addresses import free_port
from tests.components import wait_until
from tests.telegrams import (
    WH,
    Bridge,
    SerialMeter,
    entry,
    p1,
    sml,
    sml_of,
    tic,
    tic_of,
    with_parity,
)


class Clock:
    ahead_s = 0

    def time_s(self):
        return time.monotonic() + self.ahead_s


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def listen(clock):
    drivers = []

    def make(protocol, address, **keys):
        settings = MeterSettings(protocol=protocol, address=address, **keys)
        drivers.append(MeterDriver(settings, clock=clock))
        return drivers[-1]

    yield make
    for driver in drivers:
        driver.close()


def outcome(driver):
    try:
        return driver.read()
    except DeviceError as error:
        return str(error)


def gives(driver, expected):
    """Wait for a measurement, or for an error that holds this text."""

    def is_there():
        found = outcome(driver)
        return expected in found if type(found) is type(expected) is str else found == expected

    with suppress(AssertionError):
        wait_until(is_there)
        return
    pytest.fail(f"{outcome(driver)} is not {expected}")


@pytest.mark.parametrize(
    ("protocol", "build", "expected"),
    [
        ("p1", p1, Measurement(-500, 9000, 400)),
        ("sml", sml, Measurement(-500, 9000, 400)),
        ("tic", tic, Measurement(None, 9000, 400, current_a=0)),
    ],
)
def test_each_protocol_through_a_bridge(listen, protocol, build, expected):
    with Bridge(lambda: build(9000, 400, -500)) as bridge:
        driver = listen(protocol, bridge.address)
        gives(driver, expected)
    assert driver.mapped == {
        name for name, value in expected._asdict().items() if value is not None
    }
    assert driver.commands_by is None


@pytest.mark.parametrize(
    ("protocol", "baud", "telegram"),
    [
        ("p1", 115_200, p1(9000, 400, 0)),
        ("p1", 9600, with_parity(p1(9000, 400, 0, old=True))),
        ("sml", 9600, sml(9000, 400, 0)),
        ("tic", 9600, with_parity(tic(9000, 400, 0))),
        ("tic", 1200, with_parity(tic_of(" ", ADCO="000000000001", BASE="000009000"))),
    ],
    ids=["DSMR 5", "DSMR 2.2", "SML", "TIC standard", "TIC historic"],
)
def test_a_serial_port_finds_its_baud_rate(listen, tmp_path, protocol, baud, telegram):
    with SerialMeter(lambda: telegram, baud, tmp_path / "tty") as meter:
        driver = listen(protocol, meter.address)
        wait_until(lambda: isinstance(outcome(driver), Measurement))
        assert driver.read().forward_wh == 9000


def test_a_serial_port_stays_with_its_meter_after_a_burst_of_noise(listen, tmp_path):
    def send():
        return bursts.pop() if bursts else with_parity(p1(import_wh, 0, 0, old=True))

    bursts, import_wh = [], 0
    with SerialMeter(send, 9600, tmp_path / "tty") as meter:
        driver = listen("p1", meter.address, max_age_s=3600)
        for import_wh in range(3):
            gives(driver, Measurement(0, import_wh, 0))
            bursts += [b"\x80\xf8" * 200] * 3


@pytest.mark.slow
def test_a_wrong_baud_rate_is_named(listen, tmp_path):
    with SerialMeter(lambda: p1(1, 2, 3), 115_200, tmp_path / "tty") as meter:
        driver = listen("p1", meter.address, baud=9600)
        gives(driver, "baud is 9600, and P1 usually has 115200 or 9600")


def test_a_second_reader_is_told_and_disturbs_nothing(listen, tmp_path):
    with SerialMeter(lambda: p1(1, 2, 3), 115_200, tmp_path / "tty") as meter:
        node, visitor = listen("p1", meter.address), listen("p1", meter.address, baud=1200)
        gives(node, Measurement(3, 1, 2))
        gives(visitor, "in use by another program")
        assert (visitor.in_use, visitor.patience_s, node.in_use) == (True, 0, False)
        assert meter.is_in_tune
        node.close()
        wait_until(lambda: not visitor.in_use)


def test_an_adapter_that_is_unplugged_is_found_again(listen, tmp_path, clock):
    driver = listen("p1", str(tmp_path / "tty"))
    gives(driver, "is the adapter plugged in?")
    for power_w in (100, 200):
        with SerialMeter(lambda w=power_w: p1(1, 2, w), 115_200, tmp_path / "tty"):
            gives(driver, Measurement(power_w, 1, 2))
        gives_when_stale(driver, clock, "is the adapter plugged in?")


def gives_when_stale(driver, clock, cause):
    wait_until(lambda: driver.patience_s == 0)  # so that no telegram is still under way
    clock.ahead_s += 36
    gives(driver, cause)


def test_a_bridge_that_restarts_with_another_meter(listen, clock):
    port = free_port()
    driver = listen("p1", f"127.0.0.1:{port}")
    gives(driver, "Connection refused")
    for serial, import_wh in (("0A", 9000), ("0B", 5)):
        with Bridge(lambda s=serial, wh=import_wh: p1(wh, 0, 0, serial=s), port):
            gives(driver, Measurement(0, import_wh, 0))
            assert driver.serial_number == serial
        gives_when_stale(driver, clock, "Connection refused")


def test_a_silent_connection_is_not_current_and_is_made_again(listen):
    with Bridge(lambda: p1(1, 2, 3)) as bridge:
        driver = listen("p1", bridge.address, max_age_s=0.5)
        gives(driver, Measurement(3, 1, 2))
        bridge.telegram = lambda: b""
        gives(driver, "silent for over 0.5 s")
        wait_until(lambda: bridge.accepted > 1)


def test_a_meter_without_its_pin_says_what_to_do(listen):
    with Bridge(lambda: sml_of(entry("1.8.0", 2324, WH, 3))) as bridge:
        driver = listen("sml", bridge.address)
        gives(driver, Measurement(None, 2_324_000))
    assert (driver.mapped, driver.resolution_wh) == ({"forward_wh"}, 1000)
    assert "enter the meter's PIN" in driver.reads_by


def test_a_meter_of_a_roof_is_inverted(listen):
    with Bridge(lambda: sml(12, 9000, -500)) as bridge:
        gives(listen("sml", bridge.address, invert=True), Measurement(500, 9000, 12))


@pytest.mark.parametrize(
    ("protocol", "library"),
    [("p1", "dsmr_parser.parsers"), ("sml", "smllib.const"), ("tic", "serial")],
)
def test_a_missing_extra_says_what_to_install(listen, monkeypatch, tmp_path, protocol, library):
    monkeypatch.delitem(sys.modules, f"deltagrid.devices.meter.{protocol}", raising=False)
    monkeypatch.setitem(sys.modules, library, None)
    gives(listen(protocol, str(tmp_path / "tty")), "pip install '.[serial]'")


def test_a_file_that_is_no_serial_port_is_named(listen, tmp_path):
    (tmp_path / "file").touch()
    gives(listen("tic", str(tmp_path / "file")), "as a serial port")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"address": "ttyUSB0"}, "a serial port is a path"),
        ({"address": "socket://127.0.0.1:23"}, "is no host"),
        ({"address": "127.0.0.1:23", "baud": 9600}, "set it on the bridge"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(ValidationError, match=message):
        MeterSettings(protocol="p1", **keys)
