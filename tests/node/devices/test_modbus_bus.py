"""One connection for each address, deaf and silent devices, late answers, and RTU."""

import asyncio
import importlib.util
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.modbus import bus
from deltagrid.devices.modbus.driver import ModbusDriver
from deltagrid.devices.modbus.settings import ModbusSettings
from deltagrid.devices.modbus.wires import Line
from deltagrid.devices.settings import DeviceSettings, open_driver
from deltagrid.files.toml import check_table
from deltagrid.model.errors import InputError
from deltagrid.model.measurement import Measurement
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from tests.components import missing, wait_until
from tests.node.devices.modbus_bench import CLOCK, Bench, model, register, with_crc, words

KINDS = ["tcp", "gateway", "serial"]


def bench_of(kind, **options):
    if kind == "serial" and not importlib.util.find_spec("serial"):
        missing("pyserial is not installed")
    return Bench(kind, **options)


def read_or_none(driver):
    try:
        return driver.read()
    except DeviceError:
        return None


def test_an_inverter_and_its_meter_share_the_one_connection_that_it_serves():
    with Bench() as bench, ThreadPoolExecutor() as pool:
        bench.sunspec(model(103, {12: 3100}), model(203, {16: -1900}))
        tables = [
            {"id": role, "role": role, "rated_kw": 9, "modbus": bench.keys(sunspec=True)}
            for role in ("pv", "grid")
        ]
        pv, grid = (open_driver(DeviceSettings(**table), CLOCK, 1, None) for table in tables)
        found = pool.map(lambda driver: {driver.read().power_w for _ in range(20)}, (pv, grid))
        assert list(found) == [{3100}, {-1900}]
        pv.close()
        assert grid.read().power_w == -1900
        assert len(bench.connections) == 1
        grid.close()
        wait_until(lambda: bench.connections[0].fileno() < 0)


def test_turns_go_in_the_order_of_arrival():
    shared, order = bus.bus_at(Address(LOOPBACK, free_port())), []

    def take_turn(name):
        with shared.turn(Line(), 1):
            order.append(name)

    threads = [threading.Thread(target=take_turn, args=[name]) for name in range(4)]
    with shared.turn(Line(), 1):
        for waiting, thread in enumerate(threads, 2):
            thread.start()
            wait_until(lambda waiting=waiting: len(shared._queue) == waiting)
    take_turn("the first again")
    assert order == [0, 1, 2, 3, "the first again"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_silent_unit_gives_way_and_is_found_when_it_wakes(kind, monkeypatch):
    monkeypatch.setattr(bus, "_SILENT_UNITS_TURN_S", 0.05)
    monkeypatch.setattr(bus, "_LONGEST_SETTLING_S", 0.05)
    with bench_of(kind) as bench, ThreadPoolExecutor() as pool:
        bench.units[1] = {0: 7}
        awake = bench.driver(power_w=register(0))
        asleep = bench.driver(unit=2, power_w=register(0), timeout_s=60)
        assert awake.read().power_w == 7
        with pytest.raises(DeviceError, match=r"unit 2 did not answer within 0\.1 s"):
            bench.driver(unit=2, power_w=register(0), timeout_s=0.1).read()
        bench.requests.clear()
        waiting = pool.submit(read_or_none, asleep)
        wait_until(lambda: (2, 0) in bench.requests)
        assert pool.submit(awake.read).result(30).power_w == 7  # long before the other's 60 s
        assert waiting.result() is None
        bench.units[2] = {0: 9}
        assert asleep.read().power_w == 9
        assert len(bench.connections) <= 1


def test_a_dongle_that_is_deaf_at_first_is_asked_again(monkeypatch):
    monkeypatch.setattr(bus, "_ASK_AGAIN_S", 0.1)
    with Bench(deaf_s=0.3) as bench:
        bench.units[1] = {0: 5, 1: 6}
        driver = bench.driver(power_w=register(0), forward_wh=register(1))
        assert driver.read() == Measurement(5, 6)
        assert len(bench.connections) == 1


@pytest.mark.slow
def test_two_seconds_of_deafness_fit_in_the_usual_timeout():
    with Bench(deaf_s=2) as bench:
        bench.units[1] = {0: 5}
        driver = bench.driver(power_w=register(0), timeout_s=3)
        assert wait_until(lambda: read_or_none(driver)).power_w == 5
        assert len(bench.connections) == 1


def test_a_deaf_dongle_keeps_its_connection_through_timeouts():
    with Bench(deaf_s=0.4) as bench:
        bench.units[1] = {0: 5}
        driver = bench.driver(power_w=register(0), timeout_s=0.15)
        assert wait_until(lambda: read_or_none(driver)).power_w == 5
        assert len(bench.connections) == 1


def test_a_connection_that_has_gone_dead_is_replaced():
    with Bench() as bench:
        bench.units[1] = {0: 5}
        assert bench.driver(power_w=register(0)).read().power_w == 5
        bench.alter = lambda _, frame: frame if len(bench.connections) > 1 else b""
        driver = bench.driver(power_w=register(0), timeout_s=0.1)
        assert wait_until(lambda: read_or_none(driver)).power_w == 5


@pytest.mark.parametrize("kind", [*KINDS, "tcp without numbers"])
def test_a_late_answer_is_not_taken_for_the_next_request(kind, monkeypatch):
    monkeypatch.setattr(bus, "_LONGEST_SETTLING_S", 0.2)
    held = []

    def answer_late(address, frame):
        frame = b"\0\0" + frame[2:] if kind.endswith("numbers") else frame
        if address == 1 and not held:
            held.append(frame)
            return b""
        late, held[:] = b"".join(held), [b""] * len(held)
        return late + frame

    with bench_of(kind.split()[0]) as bench:
        bench.units[1], bench.alter = {0: 111, 1: 222}, answer_late
        hasty = bench.driver(forward_wh=register(1), timeout_s=0.2)
        patient = bench.driver(power_w=register(0), forward_wh=register(1))
        assert read_or_none(hasty) is None
        wait_until(lambda: held)
        assert [patient.read() for _ in range(2)] == [Measurement(111, 222)] * 2


@pytest.mark.parametrize("kind", ["gateway", "serial"])
def test_rtu_reads_and_commands_through_noise(kind):
    with bench_of(kind) as bench:
        bench.units = {7: {0: 0, 1: 0, **dict(enumerate(words("f", 1234.5), 12))}}
        bench.alter = lambda _, frame: b"\0\7\xff" + with_crc(b"\x09\3\4\1\2\3\4") + frame + b"\0"
        driver = bench.driver(
            "heater",
            unit=7,
            baud=19_200,
            stop_bits=2,
            power_w=register(12, "float32", table="input"),
            closed={"address": 0},
            switch={"address": 0},
            set_point=register(1),
        )
        driver.command(800, 1060)
        assert driver.read() == Measurement(1234.5, closed=True)
        assert bench.writes == [(1, 800), (0, 1)]
        with pytest.raises(DeviceError, match="illegal data address"):
            bench.driver(unit=7, power_w=register(99)).read()


def test_rtu_frames_suit_a_server_that_we_did_not_write():
    async def run(address):
        device = SimDevice(3, SimData(0, values=[41, 0], datatype=DataType.REGISTERS))
        server = ModbusTcpServer(device, address=address, framer=FramerType.RTU)
        await server.serve_forever(background=True)
        keys = {"unit": 3, "rtu": True, "timeout_s": 30, "set_point": register(1)}
        settings = ModbusSettings(address=str(address), power_w=[register(0), register(1)], **keys)
        driver = ModbusDriver(settings, clock=CLOCK, role="heater")
        try:
            await asyncio.to_thread(driver.command, 500, 1060)
            return await asyncio.to_thread(driver.read)
        finally:
            driver.close()
            await server.shutdown()

    assert asyncio.run(run(Address(LOOPBACK, free_port()))).power_w == 541


def test_what_is_wrong_with_a_serial_line_is_named(tmp_path, monkeypatch):
    def problem(driver):
        with pytest.raises(DeviceError) as raised:
            driver.read()
        return str(raised.value)

    def fails(driver, message):
        assert message in problem(driver)

    with bench_of("serial") as bench:
        import serial

        bench.units[1], bench.alter = {0: 5}, lambda _, frame: frame[:-1] + bytes([frame[-1] ^ 1])
        driver = bench.driver(power_w=register(0), timeout_s=0.3)
        with serial.Serial(bench.address, exclusive=True):
            fails(driver, "another program has the port")
            assert driver.in_use
        wait_until(lambda: "check baud" in problem(driver))
        (tmp_path / "file").touch()
        fails(bench.driver(address=str(tmp_path / "file"), power_w=register(0)), "no serial port")
        absent = bench.driver(address=str(tmp_path / "ttyUSB0"), power_w=register(0))
        fails(absent, "no such port")
        monkeypatch.setitem(sys.modules, "serial", None)
        fails(absent, "`serial` extra")


def test_two_names_of_one_port_share_it(tmp_path):
    with bench_of("serial") as bench:
        bench.units = {1: {0: 5}, 2: {0: 6}}
        (alias := tmp_path / "by-id").symlink_to(bench.address)
        assert bench.driver(power_w=register(0)).read().power_w == 5
        assert bench.driver(address=str(alias), unit=2, power_w=register(0)).read().power_w == 6


def test_modbus_tcp_does_not_import_pyserial():
    code = "import sys, deltagrid.devices.modbus.driver; sys.exit('serial' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_lists_are_added_and_a_grid_meters_phases_give_the_highest():
    with Bench() as bench:
        bench.units[1] = dict(enumerate([*words("II", 0, 25_000), 30, 160, 90, 0x8000])) | {20: 4}
        keys = {
            "power_w": [register(0, "uint32", scale=0.1), register(2, "uint32", scale=-0.1)],
            "forward_wh": [register(20, scale=1000), register(4, table="input")],
            "reverse_wh": [register(6), register(7, invalid=0x8000)],
            "current_a": [register(at, scale=0.1) for at in (4, 5, 6)],
        }
        assert bench.driver(**keys).read() == Measurement(-2500, 4030, current_a=16)
        assert [address for _, address in bench.requests] == [0, 20, 4, 6, 4]
        assert bench.driver("battery", **keys).read().current_a == 28


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_w": []}, "power_w: a list needs 1 to 32 tables"),
        ({"power_w": [register(0), {"address": 2}]}, r"power_w\[1\].type: is required"),
        ({"power_w": register(0, scael=2)}, "power_w.scael: unknown key; did you mean 'scale'"),
        ({"power_w": 12}, "power_w: must be a table"),
        ({"address": "ttyUSB0", "sunspec": True}, "a serial port is a path"),
        ({"address": "/dev/ttyUSB0", "unit": 0, "sunspec": True}, "0 means every device"),
        ({"power_w": register(0), "pv_modules": [1]}, "only with sunspec"),
    ],
)
def test_bad_settings_name_their_key(keys, message):
    with pytest.raises(InputError, match=message):
        check_table(Path("node.toml"), (), {"address": f"{LOOPBACK}:502"} | keys, ModbusSettings)
