"""Synthetic Modbus devices with the habits of real ones, on loopback or a pseudo-terminal."""

import os
import select
import socket
import struct
import threading
import time
import tty
from contextlib import ExitStack, suppress
from types import SimpleNamespace

from deltagrid.devices.modbus.driver import ModbusDriver
from deltagrid.devices.modbus.settings import ModbusSettings
from deltagrid_network.addresses import LOOPBACK

CLOCK = SimpleNamespace(time_s=lambda: 1000.0)
# From the SunSpec Alliance's definitions.
LENGTHS = {1: 66, 103: 50, 121: 30, 123: 24, 124: 24, 203: 105, 213: 124, 802: 62}
LENGTHS |= {701: 153, 702: 50, 704: 65, 713: 7}


def words(form, *values):
    data = struct.pack(f">{form}", *values)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def register(address, kind="int16", **keys):
    return {"address": address, "type": kind, **keys}


def with_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


def model(number, points, length=None):
    """A SunSpec model. `points` gives a signed word, or a list of words, by offset."""
    body = [0] * (length or LENGTHS[number])
    for offset, value in points.items():
        value = value if isinstance(value, list) else [value & 0xFFFF]
        body[offset : offset + len(value)] = value
    return [number, len(body), *body]


def common(maker):
    return model(1, {0: words("32s", maker.encode())})


def mppt(*modules, power_factor=0):
    """Model 160, from each module's name, power and energy."""
    points = {2: power_factor, 6: len(modules)}
    for place, (name, power, energy) in enumerate(modules):
        start = 8 + 20 * place
        points[start] = [place + 1, *words("16sHHHI", name.encode(), 0, 0, power, energy)]
    return model(160, points, 8 + 20 * len(modules))


def chain(*models, maker=""):
    found = [0x5375, 0x6E53, *common(maker), *(word for each in models for word in each)]
    return dict(enumerate([*found, 0xFFFF, 0], 40_000))


class Bench(ExitStack):
    """Serves `units[unit][address]`. Any other unit is silent.

    `kind` is "tcp", "gateway" (RTU frames over TCP) or "serial". `alter` gets each request's
    address and answer, and returns the bytes to send. `accepts` may refuse a write.
    """

    def __init__(self, kind="tcp", *, deaf_s=0):
        super().__init__()
        self.units = {1: {}}
        self.requests, self.writes, self.connections = [], [], []
        self.alter = lambda address, frame: frame
        self.accepts = lambda registers: True
        self.obeys = True
        self.kind, self._deaf_s, self._stopping = kind, deaf_s, threading.Event()
        if kind == "serial":
            self._line, port = os.openpty()
            tty.setraw(port)
            self.address = os.ttyname(port)
            self.callback(os.close, port)
            self.callback(os.close, self._line)
        else:
            self._listener = self.enter_context(socket.create_server((LOOPBACK, 0)))
            self.address = f"{LOOPBACK}:{self._listener.getsockname()[1]}"
        thread = threading.Thread(target=self._run, daemon=True)
        thread.start()
        self.callback(thread.join)
        self.callback(self._stopping.set)

    def keys(self, **keys):
        return {"address": self.address, "timeout_s": 30, "rtu": self.kind == "gateway"} | keys

    def driver(self, role="grid", **keys):
        driver = ModbusDriver(ModbusSettings(**self.keys(**keys)), clock=CLOCK, role=role)
        self.callback(driver.close)
        return driver

    def sunspec(self, *models, maker=""):
        """Serve these models as unit 1. Returns where the body of each starts."""
        self.units[1], starts, start = chain(*models, maker=maker), {}, 40_072
        for each in models:
            starts[each[0]], start = start, start + len(each)
        return starts

    def _run(self):
        if self.kind == "serial":
            self._serve(self._line, 0)
        while self.kind != "serial" and self._is_readable(self._listener):
            # One client at a time: a second would wait for ever.
            with self._listener.accept()[0] as connection, suppress(OSError):
                self.connections.append(connection)
                self._serve(connection.fileno(), time.monotonic() + self._deaf_s)

    def _is_readable(self, source):
        while not self._stopping.is_set():
            if select.select([source], [], [], 0.02)[0]:
                return True
        return False

    def _serve(self, line, deaf_until_s):
        data, is_tcp = b"", self.kind == "tcp"
        while self._is_readable(line) and (more := os.read(line, 4096)):
            data += more
            while len(data) >= 8:
                size = 6 + data[5] if is_tcp else 9 + data[6] if data[1] == 16 else 8
                frame, data = data[:size], data[size:]
                assert is_tcp or frame == with_crc(frame[:-2])
                unit, pdu = (frame[6], frame[7:]) if is_tcp else (frame[0], frame[1:-2])
                address = int.from_bytes(pdu[1:3])
                self.requests.append((unit, address))
                if unit in self.units and time.monotonic() >= deaf_until_s:
                    answer = bytes([unit]) + self._answer(self.units[unit], pdu)
                    head = frame[:4] + len(answer).to_bytes(2)
                    os.write(
                        line, self.alter(address, head + answer if is_tcp else with_crc(answer))
                    )

    def _answer(self, registers, pdu):
        function, address, count = struct.unpack_from(">BHH", pdu)
        span = range(address, address + (1 if function in (5, 6) else count))
        if any(at not in registers for at in span):
            return bytes([function | 0x80, 2])
        if function in (1, 2):
            size, bits = (count + 7) // 8, sum(registers[at] << n for n, at in enumerate(span))
            return bytes([function, size]) + bits.to_bytes(size, "little")
        if function in (3, 4):
            return struct.pack(f">BB{count}H", function, 2 * count, *map(registers.get, span))
        values = {5: [int(count > 0)], 6: [count]}.get(function) or words(f"{2 * count}s", pdu[6:])
        changes = dict(zip(span, values, strict=True))
        if not self.accepts(registers | changes):
            return bytes([function | 0x80, 3])
        self.writes.append((address, *values))
        registers.update(changes if self.obeys else {})
        return pdu[:5]
