"""The Modbus driver against a pymodbus server, by register map and by SunSpec."""

import asyncio
import math
import re
import socket
import struct
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest
from pydantic import ValidationError
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.modbus.driver import ModbusDriver
from deltagrid.devices.modbus.settings import ModbusSettings
from deltagrid.model.measurement import Measurement
from deltagrid_network.addresses import LOOPBACK, free_port

MANUAL = Path(__file__).parents[3] / "docs/guides/devices-modbus-mqtt.md"
CLOCK = SimpleNamespace(time_s=lambda: 1000.0)
LENGTHS = {1: 66, 10: 50, 11: 60, 20: 105, 21: 124, 121: 30, 123: 24, 124: 24, 802: 62}


class Server:
    """Serves `holding` and `inputs`, and refuses any other register."""

    def __init__(self):
        self.port = free_port()
        self.holding, self.inputs = {}, {}
        self.reads, self.writes, self.drivers = [], [], []
        self.refuse = lambda function, address: None
        self.obeys = True
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()

    def start(self):
        async def serve():
            bits = [SimData(0, count=2, values=False, datatype=DataType.BITS)]
            words = [SimData(0, values=[0] * 51_000, datatype=DataType.REGISTERS)]
            few = [SimData(0, values=[0] * 100, datatype=DataType.REGISTERS)]
            device = SimDevice(1, (bits, list(bits), words, few), action=self._act)
            self._server = ModbusTcpServer(device, address=(LOOPBACK, self.port))
            await self._server.serve_forever(background=True)

        asyncio.run_coroutine_threadsafe(serve(), self._loop).result(30)

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(30)

    def close(self):
        for driver in self.drivers:
            driver.close()
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def driver(self, role="grid", **keys):
        settings = ModbusSettings(**keys | {"address": f"{LOOPBACK}:{self.port}", "timeout_s": 30})
        self.drivers.append(ModbusDriver(settings, clock=CLOCK, role=role))
        return self.drivers[-1]

    def sunspec(self, *models, base=40_000, end=(0xFFFF, 0)):
        """Lays out `(id, {offset: words})`, and returns where each model's body starts."""
        words, starts = [0x5375, 0x6E53], {}
        for model, points in [(1, {}), *models]:
            body = [0] * (LENGTHS.get(model) or LENGTHS[model // 10])
            for offset, value in points.items():
                body[offset : offset + len(value)] = value
            starts[model] = base + len(words) + 2
            words += [model, len(body), *body]
        self.holding = dict(enumerate([*words, *end], base))
        return starts

    async def _act(self, function, start, address, count, registers, values):
        if refusal := self.refuse(function, address):
            return refusal
        if function in (1, 2, 5):
            return None
        table = self.inputs if function == 4 else self.holding
        if any(at not in table for at in range(address, address + count)):
            return ExcCodes.ILLEGAL_ADDRESS
        if values:
            self.writes.append((address, *values))
            table.update(enumerate(values, address) if self.obeys else {})
        else:
            self.reads.append((address, count))
            for at in range(address, address + count):
                registers[at - start] = table[at]
        return None


@pytest.fixture
def server():
    server = Server()
    yield server
    server.close()


def words(form, *values):
    data = struct.pack(f">{form}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def fails(call, message):
    with pytest.raises(DeviceError, match=message):
        call()


def register(address, kind="int16", **keys):
    return {"address": address, "type": kind, **keys}


INVERTER = 103, {12: words("hh", 12_345, -1), 22: words("Ih", 70_000, 1)}
METER = 203, {16: words("h", -250), 20: [1], 36: words("I", 100), 44: words("I", 90_000), 52: [0]}
FLOAT_METER = 213, {26: words("f", -2500), 58: words("f", 100), 66: words("f", 90_000)}
RATINGS = 121, {0: [500], 20: [1]}
LIMITS = 123, {21: words("h", -2)}


def test_registers_of_each_type_and_order(server):
    server.holding = dict(enumerate([*words("i", -70_000)[::-1], *words("Qd", 2**40, 1.5), 100, 2]))
    server.inputs = dict(enumerate(words("f", 2.5)))
    driver = server.driver(
        power_w=register(0, "int32", word_order="low_first", scale=-0.5),
        forward_wh=register(2, "uint64"),
        reverse_wh=register(0, "float32", table="input", scale=1000),
        net_wh=register(6, "float64"),
        state_of_charge=register(10, "uint16", scale=0.01),
        closed={"address": 11, "table": "holding", "on": 2},
        voltage_v=register(10, "uint16", scale=0.5),
        current_a=register(11, scale=-1),
        temperature_c=register(11, scale=10),
        ready={"address": 10, "table": "holding"},
    )
    assert driver.read() == Measurement(35_000, 2**40, 2500, 1.5, 1, True, 50, -2, 20, False)
    assert driver.mapped == set(Measurement._fields)
    assert driver.commands_by is None
    fails(lambda: driver.command(1, 2000), "not set up")


def test_invalid_registers_are_no_readings(server):
    server.holding = dict(enumerate([0x8000, *words("ff", math.nan, -999.9), 250]))
    driver = server.driver(
        power_w=register(0, invalid=0x8000),
        forward_wh=register(1, "float32"),
        reverse_wh=register(3, "float32", invalid=-999.9),
        net_wh=register(5, scale_factor_address=0),
        state_of_charge=register(5, scale=0.01),
    )
    assert driver.read() == Measurement()


def test_a_scale_factor_comes_with_its_value(server):
    driver = server.driver(power_w=register(2, scale_factor_address=0))
    for factor, value in [(1, 12), (-2, 12_000)]:
        server.holding = dict(enumerate(words("hhh", factor, 0, value)))
        assert driver.read().power_w == 120
    assert server.reads == [(0, 3), (0, 3)]


def test_the_manuals_heater_is_set_switched_and_released(server):
    block = re.search(r"## Register maps\n.*?```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    driver = server.driver("heater", **tomllib.loads(block[1])["device"]["modbus"])
    server.holding, server.inputs = {1000: 0}, dict.fromkeys(range(100), 0)
    driver.command(1500.4, 1060)
    assert driver.read().closed is True
    fails(lambda: driver.command(70_000, 1060), "does not fit")
    fails(lambda: driver.command(math.nan, 1060), "not an order")
    driver.command(1500, 999)
    assert driver.read().closed is False
    assert server.writes == [(1000, 1500), (1000, 0)]


def test_a_register_as_a_switch_on_a_device_that_writes_one_at_a_time(server):
    server.holding = {7: 0}
    server.refuse = lambda function, _: function == 16 and ExcCodes.ILLEGAL_FUNCTION
    driver = server.driver(switch={"address": 7, "table": "holding", "on": 5, "release": 9})
    driver.command(-1, 1060)
    driver.command(0, 1060)
    driver.release()
    assert server.writes == [(7, 5), (7, 0), (7, 9)]


def test_a_refused_switch_still_releases_the_set_point(server):
    server.holding = {0: 1}
    driver = server.driver(set_point=register(0, release=-1), switch={"address": 900})
    fails(driver.release, "refused to write coil 900")
    assert server.holding == {0: 0xFFFF}


def test_refusals_and_outages_are_named_and_outlived(server):
    driver = server.driver(power_w=register(3))
    fails(driver.read, "refused to read holding 3: illegal data address")
    server.holding = {3: 7}
    server.stop()
    server.start()
    assert driver.read().power_w == 7
    server.stop()
    fails(driver.read, "Connection refused")
    server.start()
    assert driver.read().power_w == 7


def test_reads_and_commands_share_the_connection(server):
    server.holding = {0: 7, 1: 0}
    driver = server.driver(power_w=register(0), set_point=register(1))
    with ThreadPoolExecutor() as pool:
        orders = pool.map(lambda power_w: driver.command(power_w, 1060), range(30))
        assert {driver.read().power_w for _ in range(30)} == {7}
        assert len(list(orders)) == len(server.writes) == 30


@pytest.mark.parametrize(
    ("answer", "timeout_s", "message"),
    [
        (None, 0.1, "did not answer within 0.1 s"),
        (b"", 30, "closed the connection"),
        (b"\0\0\0\5\1\3\2\0\7", 30, "gave 1 values, not 2"),
        (b"\0\0\0\3\1\3\x50", 30, "malformed"),
    ],
)
def test_a_broken_device(answer, timeout_s, message):
    def serve():
        with listener.accept()[0] as link:
            request = link.recv(100)
            link.sendall(answer and request[:2] + answer)

    with socket.create_server((LOOPBACK, 0)) as listener, ThreadPoolExecutor() as pool:
        if answer is not None:
            pool.submit(serve)
        address = f"{LOOPBACK}:{listener.getsockname()[1]}"
        keys = {"address": address, "timeout_s": timeout_s, "power_w": register(0, "int32")}
        driver = ModbusDriver(ModbusSettings(**keys), clock=CLOCK, role="grid")
        fails(driver.read, message)
        driver.close()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs sunspec"),
        ({"sunspec": True, "power_w": register(0)}, "cannot be combined"),
        ({"invert": True, "power_w": register(0)}, "negative scale"),
        ({"power_w": register(0, scale_factor_address=125)}, "one request"),
        ({"set_point": register(0, "uint16", release=-1)}, "does not fit"),
        ({"switch": {"address": 0, "on": 2}}, "0 or 1"),
    ],
)
def test_bad_settings_are_named(keys, message):
    with pytest.raises(ValidationError, match=message):
        ModbusSettings(address=f"{LOOPBACK}:502", **keys)


class TestSunSpec:
    def test_inverters_at_each_base_and_with_each_ending(self, server):
        floats = 111, {20: words("f", 1234.5), 30: words("f", 700_000)}
        for base, model, end in [(40_000, INVERTER, ()), (0, floats, (0, 0)), (50_000, floats, ())]:
            server.sunspec(model, base=base, end=end)
            assert server.driver("pv", sunspec=True).read() == Measurement(1234.5, 700_000)

    def test_a_meters_signs(self, server):
        server.sunspec(INVERTER, METER, FLOAT_METER)
        for role, keys, expected in [
            ("grid", {}, (-2500, 90_000, 100)),
            ("grid", {"meter": 2}, (-2500, 90_000, 100)),
            ("grid", {"invert": True}, (2500, 100, 90_000)),
            ("grid", {"invert_power": True}, (2500, 90_000, 100)),
            ("pv", {"meter": 1}, (2500, 100)),
            ("load", {}, (-2500, 90_000)),
        ]:
            assert server.driver(role, sunspec=True, **keys).read() == Measurement(*expected)

    def test_a_counter_that_has_never_counted_is_not_waited_for(self, server):
        driver = server.driver(sunspec=True)
        for imported, exported, mapped in [(0, 0, True), (9, 0, False), (9, 1, True), (9, 0, True)]:
            server.sunspec((203, {36: words("I", exported), 44: words("I", imported)}))
            assert driver.read().reverse_wh == (exported or None)
            assert ("reverse_wh" in driver.mapped) == mapped

    def test_batteries(self, server):
        storage = 124, {6: [4250], 20: words("h", -2)}
        battery = 802, {9: [80], 45: [150], 54: [0], 61: [1]}
        for models, keys, expected in [
            ([INVERTER, storage], {}, Measurement(state_of_charge=0.425)),
            ([storage, battery], {}, Measurement(-1500, state_of_charge=0.8)),
            ([storage, METER], {"meter": 1}, Measurement(-2500, 90_000, 100, None, 0.425)),
        ]:
            server.sunspec(*models)
            driver = server.driver("battery", sunspec=True, control=True, **keys)
            assert driver.read() == expected
            assert driver.commands_by is None

    def test_what_is_not_implemented_or_accumulated_is_none(self, server):
        for role, model in [
            ("pv", (101, {12: [0x8000]})),
            ("pv", (102, {12: [5, 0x8000], 22: [0, 5, 0x8000]})),
            ("pv", (113, {20: words("f", math.nan)})),
            ("grid", (201, {16: [0x8000]})),
            ("battery", (802, {9: [0xFFFF], 45: [0x8000]})),
        ]:
            server.sunspec(model)
            assert server.driver(role, sunspec=True).read() == Measurement()

    def test_a_factor_that_shifts_at_dusk_is_read_with_its_value(self, server):
        start = server.sunspec(INVERTER)[103]
        driver = server.driver("pv", sunspec=True)
        driver.read()
        server.reads.clear()
        server.holding.update(enumerate(words("hh", 12_000, -3), start + 12))
        assert driver.read().power_w == 12
        assert len(server.reads) == 1

    def test_models_that_move_or_come_late_are_found(self, server):
        driver = server.driver(sunspec=True)
        fails(driver.read, "no SunSpec mark at register 0, 40000, 50000")
        server.sunspec(INVERTER)
        fails(driver.read, "no SunSpec meter 1 .* its models are 1, 103")
        server.sunspec(INVERTER, METER)
        assert driver.read().power_w == -2500
        server.sunspec(FLOAT_METER, INVERTER)
        fails(driver.read, "no longer has")
        assert driver.read().power_w == -2500

    def test_an_interrupted_walk_goes_on_where_it_stopped(self, server):
        header = server.sunspec(INVERTER, METER)[203] - 2
        server.refuse = lambda _, address: address == header and ExcCodes.DEVICE_BUSY
        driver = server.driver(sunspec=True)
        fails(driver.read, "device busy")
        server.refuse, server.reads = lambda *_: None, []
        assert driver.read().power_w == -2500
        assert server.reads[0] == (header, 2)

    def test_a_power_limit_sets_the_revert_timer_first(self, server):
        start = server.sunspec(INVERTER, RATINGS, LIMITS)[123]
        assert server.driver("pv", sunspec=True).commands_by is None
        driver = server.driver("pv", sunspec=True, control=True)
        driver.command(1250, 1000.2)
        driver.release()
        assert server.writes == [(start + 5, 1), (start + 3, 2500), (start + 7, 1), (start + 7, 0)]
        driver.command(9000, 1e9)
        assert [server.holding[start + offset] for offset in (3, 5)] == [10_000, 0xFFFE]
        server.obeys = False
        fails(driver.release, "did not lift")

    def test_a_limit_needs_the_rating_and_says_when_it_cannot_lapse(self, server):
        server.sunspec(INVERTER, LIMITS)
        driver = server.driver("pv", sunspec=True, control=True)
        fails(lambda: driver.command(0, 1060), "WMax")
        assert not server.writes
        server.sunspec(INVERTER, RATINGS, (123, {5: [0xFFFF]}))
        driver.command(0, 1060)
        assert "no revert timer" in driver.commands_by
