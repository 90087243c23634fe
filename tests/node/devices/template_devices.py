"""A synthetic home, and Modbus devices in it, each written without reading a template.

A device is a function of a home and a role. It gives its registers, with values in the
neighbouring places too, so that a template that is one place off reads a wrong number.
"""

import socket
import socketserver
import struct
import threading
from contextlib import suppress
from typing import NamedTuple

from deltagrid_network.addresses import LOOPBACK

HOLDING, INPUT = 3, 4  # by the function that reads them
APPLIANCES = ("dishwasher", "washing_machine", "dryer", "appliance")


class Flow(NamedTuple):
    """What truly passes one point of a home, with deltagrid's signs."""

    w: int
    forward_wh: int
    reverse_wh: int

    @property
    def phases_w(self):
        """The second phase always exports, and the third always imports the most."""
        return self.w - 2300, -2300, 4600

    @property
    def kwh(self):
        return self.forward_wh / 1000, self.reverse_wh / 1000


class Home(NamedTuple):
    """The true state of a home. Any other role than the first three is `load`."""

    grid: Flow
    pv: Flow
    battery: Flow
    load: Flow
    percent: int

    def flow(self, role):
        return getattr(self, role, self.load)

    @property
    def ac_w(self):
        """The output of a hybrid inverter."""
        return self.pv.w - self.battery.w


NOON = Home(
    Flow(-2100, 7_654_300, 8_123_400),
    Flow(5600, 9_876_500, 1200),
    Flow(1800, 2_345_600, 2_012_300),
    Flow(1500, 345_600, 100),
    percent=64,
)
DUSK = Home(
    Flow(1200, 7_655_100, 8_131_900),
    Flow(300, 9_897_700, 1200),
    Flow(-900, 2_349_900, 2_012_800),
    Flow(0, 350_100, 100),
    percent=93,
)
FULLEST_A = 20  # 4,600 W at 230 V


class ModbusServer(socketserver.ThreadingTCPServer):
    """Serves `tables`, by unit and function. It refuses all else, and records what is written."""

    daemon_threads = True

    def __init__(self):
        super().__init__((LOOPBACK, 0), None)
        self.address = f"{LOOPBACK}:{self.server_address[1]}"
        self.tables, self.writes = {}, []
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        with suppress(OSError):
            while len(head := client.recv(7, socket.MSG_WAITALL)) == 7:
                number, _, length, unit = struct.unpack(">HHHB", head)
                answer = self.answer(unit, client.recv(length - 1, socket.MSG_WAITALL))
                client.sendall(struct.pack(">HHHB", number, 0, len(answer) + 1, unit) + answer)

    def answer(self, unit, request):
        function, start, count = struct.unpack_from(">BHH", request)
        if function not in (HOLDING, INPUT):
            self.writes.append((start, int.from_bytes(request[-2:])))
            return request[:5]
        table = self.tables.get((unit, function), {})
        if any(at not in table for at in range(start, start + count)):
            return bytes([function | 0x80, 2])
        words = [table[at] for at in range(start, start + count)]
        return struct.pack(f">BB{count}H", function, 2 * count, *words)


def registers(*runs, low_first=False):
    """Each run is an address, a letter of `struct`, and the values that follow each other."""
    table = {}
    for address, form, *values in runs:
        for value in values:
            data = struct.pack(f">{form}", value if form == "f" else round(value))
            words = struct.unpack(f">{len(data) // 2}H", data)
            table.update(enumerate(words[::-1] if low_first else words, address))
            address += len(words)
    return table


def eastron(home, role, phases=3):
    flow = home.flow(role)
    powers_w = flow.phases_w if phases == 3 else (flow.w,)
    numbered = [  # as in the manual, from 30001
        (30007, "f", *(abs(w) / 230 for w in powers_w)),
        (30013, "f", *powers_w),
        (30071, "f", 50, *flow.kwh, 17, 18),
        *([(30053, "f", flow.w)] if phases == 3 else []),
    ]
    return {(1, INPUT): registers(*((number - 30001, *rest) for number, *rest in numbered))}


def carlo_gavazzi(home, role):
    flow = home.flow(role)
    table = registers(
        (12, "i", *(w / 230 * 1000 for w in flow.phases_w), *(w * 10 for w in flow.phases_w)),
        (40, "i", flow.w * 10, 99_999),
        (52, "i", flow.kwh[0] * 10, 77),
        (78, "i", flow.kwh[1] * 10, 88),
        low_first=True,
    )
    return {(1, INPUT): table, (1, HOLDING): table}


def shelly_modbus(home, role):
    flow = home.flow(role)
    phases = [(1020 + 20 * n, "f", 230, abs(w) / 230, w) for n, w in enumerate(flow.phases_w)]
    totals = (1011, "f", 31, flow.w, 7000), (1162, "f", flow.forward_wh, flow.reverse_wh)
    return {(1, INPUT): registers(*phases, *totals, low_first=True)}


def sunspec(maker, *models):
    """A chain from 40000. A model is its id, its length, and runs counted from its body."""
    words = [*struct.unpack(">2H", b"SunS"), 1, 65, *_text(maker, 65)]
    for model, length, *runs in models:
        body = registers(*runs)
        words += [model, length, *(body.get(at, 0) for at in range(length))]
    return dict(enumerate([*words, 0xFFFF, 0], 40_000))


def _text(text, words):
    return struct.unpack(f">{words}H", text.encode().ljust(2 * words, b"\0"))


def inverter_103(ac_w, wh, dc_w=0):
    return 103, 50, (12, "h", ac_w, 0), (22, "I", wh), (29, "h", dc_w / 10, 1)


def meter_203(flow, power_sign=1, export_sign=1):
    amperes = (0, "h", 0, *(abs(w) / 23 for w in flow.phases_w), -1)
    power = (16, "h", *(power_sign * w for w in (flow.w, *flow.phases_w)), 0)
    return (
        203,
        105,
        amperes,
        power,
        (36, "i", export_sign * flow.reverse_wh),
        (44, "I", flow.forward_wh),
    )


def meter_213(flow):
    amperes = (2, "f", *(w / 230 for w in flow.phases_w))
    power = (26, "f", flow.w, *flow.phases_w)
    return 213, 124, amperes, power, (58, "f", flow.reverse_wh), (66, "f", flow.forward_wh)


def any_sunspec(home, role):
    if role == "battery":
        model = 802, 62, (9, "H", home.percent), (45, "h", -home.battery.w)
    else:
        model = inverter_103(*home.pv[:2]) if role == "pv" else meter_203(home.flow(role))
    return {(1, HOLDING): sunspec("Synthetic", model)}


def fronius_gen24(home, _):
    pv, battery = home.pv, home.battery
    modules = [
        ("MPPT 1", pv.w - 100, pv.forward_wh - 4000),
        ("MPPT 2", 100, 4000),
        ("StCha 3", max(battery.w, 0), battery.forward_wh),
        ("StDisCha 4", max(-battery.w, 0), battery.reverse_wh),
    ]
    runs = [(6, "H", len(modules))]
    for place, (name, w, wh) in enumerate(modules):
        start = 8 + 20 * place
        runs += [(start, "H", place + 1, *_text(name, 8), 0, 0, w), (start + 12, "I", wh)]
    storage = 124, 24, (0, "H", 5000), (6, "H", home.percent * 100), (20, "h", -2)
    inverter = sunspec("Fronius", inverter_103(home.ac_w, 5_555_555), (160, 88, *runs), storage)
    return {(1, HOLDING): inverter, (200, HOLDING): sunspec("Fronius", meter_203(home.grid))}


def fronius_datamanager(home, _):
    inverter = 113, 60, (20, "f", home.pv.w), (30, "f", home.pv.forward_wh)
    meter = sunspec("Fronius", meter_213(home.grid))
    return {(1, HOLDING): sunspec("Fronius", inverter), (240, HOLDING): meter}


def kostal(home, _):
    return {(71, HOLDING): sunspec("KOSTAL", meter_203(home.grid, export_sign=-1))}


def solaredge(home, _):
    meter = meter_203(home.grid, power_sign=-1)
    return {(1, HOLDING): sunspec("SolarEdge ", inverter_103(*home.pv[:2]), (1, 65), meter)}


def solaredge_hybrid(home, _):
    inverter = inverter_103(home.ac_w - 50, 5_555_555, dc_w=home.ac_w)
    chain = sunspec("SolarEdge ", inverter, (1, 65), meter_203(home.grid, power_sign=-1))
    runs = (57712, "f", 410, 3, home.battery.w), (57730, "f", 99, home.percent)
    return {(1, HOLDING): chain | registers(*runs, low_first=True)}


def sma_inverter(home, _):
    table = registers((30513, "Q", home.pv.forward_wh, 12_000), (30773, "i", 77, home.pv.w, 88))
    return {(3, HOLDING): table, (3, INPUT): table}


def sma_hybrid(home, _):
    grid, battery = home.grid, home.battery
    table = registers(
        (30581, "I", grid.forward_wh, grid.reverse_wh),
        (30773, "i", home.pv.w - 100, home.ac_w),
        (30845, "I", home.percent),
        (30865, "i", max(grid.w, 0), max(-grid.w, 0)),
        (30961, "i", 100),
        (31393, "I", max(battery.w, 0), max(-battery.w, 0)),
        (31397, "Q", battery.forward_wh, battery.reverse_wh),
    )
    return {(3, HOLDING): table, (3, INPUT): table}


def huawei(home, _, has_battery=False):
    grid, pv, battery = home.grid, home.pv, home.battery
    dc = (pv.w, pv.forward_wh) if has_battery else (pv.w + 90, pv.forward_wh + 90_000)
    ac = (home.ac_w, 5_555_550) if has_battery else pv[:2]
    runs = [
        *((32064, "i", dc[0]), (32078, "i", 6000, ac[0]), (32106, "I", ac[1] / 10, dc[1] / 10)),
        *((37113, "i", -grid.w, 55), (37119, "i", grid.reverse_wh / 10, grid.forward_wh / 10)),
    ]
    if has_battery:
        runs += [(37760, "H", home.percent * 10), (37765, "i", battery.w)]
        runs += [(37780, "I", battery.forward_wh / 10, battery.reverse_wh / 10)]
    return {(1, HOLDING): registers(*runs)}


def sungrow(home, _):
    grid, battery = home.grid, home.battery
    numbered = [  # as in the manual, from 1
        (5017, "I", home.pv.w),
        (5214, "i", -battery.w),
        (13003, "I", home.pv.kwh[0] * 10),
        (13008, "i", 700, -grid.w),
        (13022, "H", abs(battery.w), home.percent * 10, 990),
        (13027, "I", battery.kwh[1] * 10),
        (13037, "I", grid.kwh[0] * 10),
        (13041, "I", battery.kwh[0] * 10),
        (13046, "I", grid.kwh[1] * 10),
    ]
    runs = ((number - 1, *rest) for number, *rest in numbered)
    return {(1, INPUT): registers(*runs, low_first=True)}


def victron(home, _):
    system = registers(
        (808, "H", 1, 2, 4, 8, 16, 32, 999),
        (840, "h", 520, 30, home.battery.w, home.percent),
        (850, "H", home.pv.w - 63),
    )
    meter = registers(
        (2600, "h", *home.grid.phases_w),
        (2616, "h", *(each for w in home.grid.phases_w for each in (2300, w / 23))),
        (2634, "I", *(kwh * 100 for kwh in home.grid.kwh)),
    )
    return {(100, HOLDING): system, (30, HOLDING): meter}


def my_pv(home, _):
    return {(1, HOLDING): registers((1000, "H", home.load.w, 547, 650))}
