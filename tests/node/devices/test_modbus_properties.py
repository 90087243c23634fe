"""Cut and altered frames, words and SunSpec chains give an error or the right number."""

import math
import struct
from collections import Counter
from contextlib import suppress
from random import Random
from typing import get_args

import pytest

from deltagrid.devices.driver import DeviceError
from deltagrid.devices.modbus.frames import (
    MalformedError,
    Request,
    RtuFrames,
    TcpFrames,
    refusal_in,
)
from deltagrid.devices.modbus.link import RefusedError
from deltagrid.devices.modbus.register_map import RegisterMap
from deltagrid.devices.modbus.settings import ModbusSettings
from deltagrid.devices.modbus.sunspec import SunSpec
from deltagrid.devices.modbus.words import NumberType, decode, encode, word_count
from deltagrid.model.measurement import Measurement
from tests.node.devices.modbus_bench import chain, model, mppt, register, with_crc, words

ADDRESS = "127.0.0.1:502"  # never opened
EDGES = [0, 1, 0x7FFF, 0x8000, 0xFFFF, 0x7F80, 0xFF80, 0x7FC0, 113, 124, 160, 213, 802]


class Memory:
    """Stands for a link."""

    name = "the device"

    def __init__(self, registers):
        self.registers = registers

    def read(self, table, address, count):
        assert 0 < count <= 125
        assert address + count <= 2**16
        if any(at not in self.registers for at in range(address, address + count)):
            raise RefusedError("refused", 2)
        return [self.registers[at] for at in range(address, address + count)]

    def write(self, address, values):
        assert all(0 <= value < 2**16 for value in values)
        self.registers.update(enumerate(values, address))


def any_word(chance):
    return chance.choice(EDGES) if chance.random() < 0.6 else chance.randrange(2**16)


def understood(frames, request, data, chance):
    """The values that a client would take from these bytes, which arrive in pieces; or None."""
    with suppress(MalformedError):
        while data:
            size = chance.randint(1, len(data))
            answer, data = frames.feed(data[:size]).answer, data[size:]
            if answer is not None:
                return None if refusal_in(request, answer) is not None else request.values(answer)
    return None


@pytest.mark.parametrize("is_rtu", [False, True])
def test_a_damaged_answer_gives_no_other_values(is_rtu):
    chance, outcomes = Random(1), Counter()
    for _ in range(1500):
        values = [any_word(chance) for _ in range(chance.choice([1, 2, 4, 125]))]
        request = Request.read(chance.randint(1, 247), "holding", 40_000, len(values))
        frames = RtuFrames() if is_rtu else TcpFrames()
        sent = frames.frame(request)
        body = struct.pack(f">BBB{len(values)}H", request.unit, 3, 2 * len(values), *values)
        data = bytearray(with_crc(body) if is_rtu else sent[:4] + len(body).to_bytes(2) + body)
        # Modbus TCP leaves the values themselves to TCP's own checksum.
        place = chance.randrange(len(data) if is_rtu else 9)
        match damage := chance.choice(["none", "cut", "altered", "lost", "noise"]):
            case "cut":
                del data[chance.randrange(len(data)) :]
            case "altered":
                data[place] ^= chance.randint(1, 255)
            case "lost":
                del data[place]
            case "noise":
                data[:0] = chance.randbytes(chance.randint(1, 20))
        found = understood(frames, request, bytes(data), chance)
        assert found in (None, values), (damage, data.hex())
        outcomes[damage, found is not None] += 1
    assert not (outcomes["none", False] or outcomes["cut", True])
    assert outcomes["altered", False] > 200
    assert not (is_rtu and (outcomes["altered", True] or outcomes["noise", False]))


def test_any_bytes_as_an_answer_are_values_or_an_error():
    chance = Random(2)
    requests = [Request.read(1, table, 0, 9) for table in ("coil", "discrete", "input")]
    requests += [Request.write_coil(1, 0, True), Request.write_registers(1, 0, [1, 2])]
    for _ in range(2000):
        request, frames = chance.choice(requests), TcpFrames()
        head = chance.choice(request.shapes)[0][: chance.randint(1, 3)]
        body = b"\1" + head + chance.randbytes(chance.randrange(22))
        data = frames.frame(request)[:4] + len(body).to_bytes(2) + body
        found = understood(frames, request, data, chance)
        assert found is None or len(found) == request.count_read


@pytest.mark.parametrize("kind", get_args(NumberType))
def test_any_words_are_their_number_or_no_reading(kind):
    chance, size = Random(3), word_count(kind)
    for order in ("high_first", "low_first"):
        keys = register(0, kind, word_order=order, scale_factor_address=size)
        settings = ModbusSettings(address=ADDRESS, power_w=keys)
        for _ in range(150):
            own, exponent = [any_word(chance) for _ in range(size)], chance.randint(-12, 12)
            data = struct.pack(f">{size}H", *(own if order == "high_first" else own[::-1]))
            if kind.startswith("float"):
                raw = struct.unpack(">f" if size == 2 else ">d", data)[0]
            else:
                raw = int.from_bytes(data, signed=kind.startswith("int"))
            expected = raw * 10.0**exponent if abs(exponent) <= 10 else math.nan
            memory = Memory(dict(enumerate([*own, exponent & 0xFFFF])))
            found = RegisterMap(settings, memory).read().power_w
            assert found == (pytest.approx(expected) if math.isfinite(expected) else None)
            if abs(raw) < 2**53:
                assert decode(encode(raw, kind, order), kind, order) == raw
            del memory.registers[chance.randrange(size + 1)]
            with pytest.raises(DeviceError):
                RegisterMap(settings, memory).read()


MODULES = ("MPPT 1", 2000, 60), ("MPPT 2", 1000, 40), ("StCha 3", 0, 7), ("StDisCha 4", 500, 8)
HYBRID = chain(
    model(124, {0: 5000, 6: 55, 10: 100, 11: 100}),
    mppt(*MODULES),
    model(103, {12: 3500, 22: words("I", 9000)}),
    model(121, {0: 8000}),
    model(123, {}),
    model(203, {16: -700, 36: words("I", 20), 44: words("I", 30)}),
)
RIGHT = {
    "pv": Measurement(3000, 100),
    "battery": Measurement(-500, 7, 8, state_of_charge=0.55),
    "grid": Measurement(-700, 30, 20),
}
SETTINGS = ModbusSettings(address=ADDRESS, sunspec=True, control=True)


def headers():
    found = [40_000, 40_002]
    while HYBRID[found[-1]] != 0xFFFF:
        found.append(found[-1] + 2 + HYBRID[found[-1] + 1])
    return [at + n for at in found for n in (0, 1)]


def is_right_or_none(registers, role):
    try:
        found = SunSpec(SETTINGS, Memory(registers), role).read()
    except DeviceError:
        return True
    return all(value in (None, right) for value, right in zip(found, RIGHT[role], strict=True))


@pytest.mark.parametrize("role", RIGHT)
def test_a_chain_that_is_cut_or_has_a_wrong_header_gives_no_wrong_number(role):
    assert SunSpec(SETTINGS, Memory(HYBRID), role).read() == RIGHT[role]
    for end in range(40_000, max(HYBRID), 3):
        assert is_right_or_none({at: word for at, word in HYBRID.items() if at < end}, role), end
    chance = Random(4)
    for at in headers():
        for word in (HYBRID[at] + 1, HYBRID[at] - 1, *(any_word(chance) for _ in range(12))):
            assert is_right_or_none(HYBRID | {at: word % 2**16}, role), (at, word)


def test_any_chain_is_read_and_commanded_without_a_crash():
    chance, outcomes = Random(5), Counter()
    for _ in range(600):
        changes = {chance.choice(list(HYBRID)): any_word(chance) for _ in range(40)}
        device = SunSpec(SETTINGS, Memory(HYBRID | changes), chance.choice(list(RIGHT)))
        try:
            assert all(value is None or math.isfinite(value) for value in device.read())
            device.command(chance.uniform(-9000, 9000), 60)
            device.release()
        except DeviceError as error:
            outcomes["error"] += str(error).startswith("the device ")
        else:
            outcomes["done"] += 1
    assert outcomes.total() == 600
    assert outcomes["done"] > 30
