"""Synthetic devices that publish messages or send telegrams, written without reading a template."""

import json
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from typing import NamedTuple

from deltagrid_network.addresses import LOOPBACK


class Talk(NamedTuple):
    """What an MQTT device publishes. In its topics, `@` stands for the user's address."""

    messages: dict
    will: tuple | None = None  # its topic, and its words for online and offline
    request: tuple | None = None  # the topic and the payload without which it keeps silent
    retained: tuple = ()  # the topics that have not changed since before the node started

    @property
    def payloads(self):
        texts = self.messages.items()
        return {topic: v if isinstance(v, str) else json.dumps(v) for topic, v in texts}


_SHELLY_WILL = "@/online", "true", "false"
_TASMOTA = ("tele/@/LWT", "Online", "Offline"), ("cmnd/@/TelePeriod", "")
_ZIGBEE_WILL = "@/availability", '{"state":"online"}', '{"state":"offline"}'


def shelly_pro_3em(home, role):
    flow = home.flow(role)
    now = {"id": 0, "n_current": None, "total_current": 31, "total_act_power": flow.w}
    for phase, w in zip("abc", flow.phases_w, strict=True):
        now |= {f"{phase}_act_power": w, f"{phase}_current": abs(w) / 230}
    sums = {"a_total_act_energy": 5, "total_act": flow.forward_wh, "total_act_ret": flow.reverse_wh}
    messages = {"@/status/em:0": now, "@/status/emdata:0": sums}
    return Talk(messages, _SHELLY_WILL, ("@/command", "status_update"))


def shelly_pro_em(home, role):
    w, forward_wh, reverse_wh = home.flow(role)
    messages = {
        "@/status/em1:0": {"current": abs(w) / 230, "act_power": w, "aprt_power": abs(w) + 9},
        "@/status/em1:1": {"current": 1, "act_power": 230},
        "@/status/em1data:0": {"total_act_energy": forward_wh, "total_act_ret_energy": reverse_wh},
    }
    return Talk(messages, _SHELLY_WILL, ("@/command", "status_update"))


def shelly_gen1(home, role, phases=1):
    flow, messages = home.flow(role), {}
    three = zip(flow.phases_w, (flow[1] - 30, 10, 20), (flow[2] - 70, 30, 40), strict=True)
    for channel, (w, total, returned) in enumerate(three if phases == 3 else [flow, (5, 6, 7)]):
        values = {"power": w, "total": total, "total_returned": returned, "energy": 60}
        values |= {"current": abs(w) / 230} if phases == 3 else {}
        messages |= {f"@/emeter/{channel}/{key}": f"{value:.2f}" for key, value in values.items()}
    return Talk(messages, _SHELLY_WILL)


def shelly_switch(home, _):
    w, wh, _ = home.load
    status = {"id": 0, "output": w > 0, "apower": w, "aenergy": {"total": wh, "by_minute": [3]}}
    request = "@/command/switch:0", "status_update"
    return Talk({"@/status/switch:0": status}, _SHELLY_WILL, request)


def tasmota_plug(home, _):
    energy = {"Total": home.load.kwh[0], "Today": 0.4, "Power": home.load.w, "ApparentPower": 9}
    state = {"POWER": "ON" if home.load.w else "OFF"}
    return Talk({"tele/@/SENSOR": {"ENERGY": energy}, "tele/@/STATE": state}, *_TASMOTA)


def tasmota_sml(home, _):
    values = dict(zip(("Total_in", "Total_out"), home.grid.kwh, strict=True))
    return Talk({"tele/@/SENSOR": {"SML": values | {"Power_curr": home.grid.w}}}, *_TASMOTA)


def zigbee_plug(home, _):
    load = home.load
    state = {"state": "ON" if load.w else "OFF", "power": load.w, "energy": load.kwh[0]}
    return Talk({"@": state}, _ZIGBEE_WILL, ("@/get", '{"state": ""}'))


def zlinky(home, _):
    east, eait = home.grid.kwh
    state = {"current_summ_delivered": east, "current_summ_received": eait, "active_power": 123}
    return Talk({"@": state | {"current_tier1_summ_delivered": 5}}, _ZIGBEE_WILL)


def dsmr_reader(home, _):
    (imported, exported), kw = home.grid.kwh, home.grid.w / 1000
    values = {"delivered_1": imported - 900, "delivered_2": 900}
    values |= {"returned_1": 700, "returned_2": exported - 700}
    values |= {"currently_delivered": max(kw, 0), "currently_returned": max(-kw, 0)}
    return Talk({"@": {f"electricity_{key}": f"{value:.3f}" for key, value in values.items()}})


def opendtu(home, _):
    values = {"power": home.pv.w, "yieldtotal": home.pv.kwh[0], "yieldday": 4100}
    messages = {f"@/ac/{key}": value for key, value in values.items()}
    return Talk(messages | {"@/dc/power": home.pv.w + 40}, ("@/dtu/status", "online", "offline"))


def evcc(home, _):
    values = {"grid/power": home.grid.w, "pvPower": home.pv.w, "pvEnergy": 0, "homePower": 700}
    values |= dict(zip(("grid/energy", "grid/returnEnergy"), home.grid.kwh, strict=True))
    values |= {"battery/power": -home.battery.w, "battery/soc": home.percent}
    messages = {f"@/site/{key}": value for key, value in values.items()}
    return Talk(messages, ("@/status", "online", "offline"))


def home_assistant(home, role):
    flow = home.flow(role)
    states = {"power_w": flow.w, "forward_kwh": flow.kwh[0], "reverse_kwh": flow.kwh[1]}
    states |= {"charge_percent": home.percent, "switch": "on" if flow.w else "off"}
    return Talk({"@": {key: str(state) for key, state in states.items()}})  # states are text


def statestream(home, role):
    flow = home.flow(role)
    names = ("import", "export") if role == "grid" else ("energy",)
    states = {"power": flow.w} | dict(zip(names, flow.kwh, strict=False))
    messages = {f"@_{name}/state": state for name, state in states.items()}
    counters = tuple(f"@_{name}/state" for name in names)
    return Talk(messages, ("homeassistant/status", "online", "offline"), retained=counters)


@contextmanager
def repeating(telegram):
    """A network adapter on a meter's port, which sends this again and again. Gives its address."""
    stop = threading.Event()

    def send():
        with suppress(OSError), listener.accept()[0] as client:
            while not stop.wait(0.02):
                client.sendall(telegram)

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=send, daemon=True).start()
        try:
            yield f"{LOOPBACK}:{listener.getsockname()[1]}"
        finally:
            stop.set()


def _crc(data, polynomial, start):
    for byte in data:
        start ^= byte
        for _ in range(8):
            start = start >> 1 ^ (polynomial if start & 1 else 0)
    return start


def p1(home):
    (imported, exported), kw = home.grid.kwh, home.grid.w / 1000
    counters = {"1.8.1": imported - 900, "1.8.2": 900, "2.8.1": 700, "2.8.2": exported - 700}
    lines = ["/SYN5\\synthetic", "", "1-3:0.2.8(50)", "0-0:1.0.0(260614120000S)"]
    lines += [f"1-0:{code}({kwh:010.3f}*kWh)" for code, kwh in counters.items()]
    lines += [f"1-0:1.7.0({max(kw, 0):06.3f}*kW)", f"1-0:2.7.0({max(-kw, 0):06.3f}*kW)", "!"]
    telegram = "\r\n".join(lines).encode()
    return telegram + b"%04X\r\n" % _crc(telegram, 0xA001, 0)


def linky(home):
    values = {"ADSC": "000000000001", "VTIC": "02", "EAST": f"{home.grid.forward_wh:09}"}
    values |= {"EASF01": "000000005", "EAIT": f"{home.grid.reverse_wh:09}"}
    values |= {"SINSTS": f"{max(home.grid.w, 0):05}", "SINSTI": f"{max(-home.grid.w, 0):05}"}
    groups = [f"{label}\t{value}\t".encode() for label, value in values.items()]
    return b"\x02%b\x03" % b"".join(b"\n%b%c\r" % (g, (sum(g) & 0x3F) + 0x20) for g in groups)


def sml(home):
    def sealed(data):
        return (_crc(data, 0x8408, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")

    def entry(code, unit, scaler, value):
        head = struct.pack(">BBBbB", 0x62, unit, 0x52, scaler, 0x59)
        obis = bytes([1, 0, *code, 255])
        return b"\x77\x07" + obis + b"\x01\x01" + head + struct.pack(">q", value) + b"\x01"

    w, imported_wh, exported_wh = home.grid
    entries = entry((1, 8, 0), 30, -1, imported_wh * 10) + entry(
        (2, 8, 0), 30, -1, exported_wh * 10
    )
    entries += entry((16, 7, 0), 27, 0, w)
    response = b"\x77\x01\x04SYN\x01\x01\x73" + entries + b"\x01\x01"
    message = b"\x76\x02\x01\x62\x00\x62\x00\x72\x63\x07\x01" + response
    message += b"\x63" + sealed(message) + b"\x00"
    padding, escape = -len(message) % 4, b"\x1b" * 4
    frame = escape + b"\x01" * 4 + message + bytes(padding) + escape + bytes([0x1A, padding])
    return frame + sealed(frame)
