"""Synthetic telegrams of utility meters, and stand-ins that send them. No value is a real one."""

import os
import socket
import termios
import threading
import tty
from contextlib import suppress

from deltagrid_network.addresses import LOOPBACK

ESCAPE = b"\x1b" * 4
WH, W, A, V = 30, 27, 33, 35  # SML's numbers for units


def _crc(data, polynomial, crc):
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ polynomial * (crc & 1)
    return crc


def with_parity(data):
    """What a port with eight data bits receives from a 7E1 line."""
    return bytes(byte | byte.bit_count() % 2 << 7 for byte in data)


def p1_of(*lines, checksum=True):
    body = "\r\n".join(["/SYN5 synthetic", "", *lines, "!"]).encode()
    return body + (b"%04X" % _crc(body, 0xA001, 0) if checksum else b"") + b"\r\n"


def p1(import_wh, export_wh, power_w, *more, serial="53594E31", old=False):
    """DSMR 5, or 2.2 if `old`. A third of each counter is on the first tariff."""
    lines = [] if old else ["1-3:0.2.8(50)"]
    lines.append(f"0-0:96.1.1({serial})")
    for direction, total_wh in ((1, round(import_wh)), (2, round(export_wh))):
        for tariff, part_wh in ((1, total_wh // 3), (2, total_wh - total_wh // 3)):
            lines.append(f"1-0:{direction}.8.{tariff}({part_wh / 1000:010.3f}*kWh)")
    lines.append(f"1-0:1.7.0({max(power_w, 0) / 1000:06.3f}*kW)")
    lines.append(f"1-0:2.7.0({max(-power_w, 0) / 1000:06.3f}*kW)")
    gas = ["0-1:24.3.0(260105100000)(00)(60)(1)(0-1:24.2.1)(m3)", "(00812.345)"]
    if not old:
        gas = ["0-1:24.2.1(260105100000W)(00812.345*m3)"]
    return p1_of(*lines, *more, "0-1:96.1.0(47415331)", *gas, checksum=not old)


def _encoded(value):
    """SML's form of a value. An integer is a tuple of its type, its size and itself."""
    if value is None:
        return b"\x01"
    if isinstance(value, tuple):
        kind, size, number = value
        return bytes([kind | size + 1]) + (number % 256**size).to_bytes(size)
    if isinstance(value, bytes):
        return bytes([len(value) + 1]) + value
    count = len(value)
    head = [0x70 | count] if count < 16 else [0xF0 | count >> 4, count & 15]
    return bytes(head) + b"".join(map(_encoded, value))


def entry(code, value, unit, scaler=0, *, status=None, size=8):
    name = bytes([1, 0, *map(int, code.split(".")), 255])
    number = None if value is None else (0x50, size, value)
    return [
        name,
        status and (0x60, 4, status),
        None,
        (0x60, 1, unit),
        (0x50, 1, scaler),
        number,
        None,
    ]


def sml_body(*entries, server=b"\x0a\x01SYN\0\0\0\0\1"):
    bodies = {
        0x0101: [None, None, b"file", server, None, None],
        0x0701: [None, server, None, None, list(entries), None, None],
        0x0201: [None],
    }
    data = b""
    for tag, body in bodies.items():
        parts = [b"id", (0x60, 1, 0), (0x60, 1, 0), [(0x60, 2, tag), body]]
        message = b"\x76" + b"".join(map(_encoded, parts))
        crc = _crc(message, 0x8408, 0xFFFF) ^ 0xFFFF
        data += message + b"\x63" + crc.to_bytes(2, "little") + b"\0"
    return data


def sml_frame(body, *, kermit=False):
    padding = -len(body) % 4
    data = ESCAPE + b"\1" * 4 + body.replace(ESCAPE, ESCAPE * 2) + bytes(padding)
    data += ESCAPE + bytes([0x1A, padding])
    if kermit:
        return data + _crc(data, 0x8408, 0).to_bytes(2)
    return data + (_crc(data, 0x8408, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


def sml_of(*entries, **keys):
    return sml_frame(sml_body(*entries, **keys))


def sml(import_wh, export_wh, power_w):
    return sml_of(
        entry("1.8.0", round(import_wh * 10), WH, -1, status=0x1C0904 if power_w < 0 else 0x1C0104),
        entry("2.8.0", round(export_wh * 10), WH, -1),
        entry("16.7.0", round(power_w * 100), W, -2, size=4),
    )


def tic_of(separator="\t", **groups):
    """A frame of the standard mode, or of the historic one if the separator is a space."""
    lines = []
    for label, data in groups.items():
        line = f"{label}{separator}{data}{separator}"
        total = sum((line if separator == "\t" else line[:-1]).encode())
        lines.append(f"\n{line}{chr(total % 64 + 32)}\r")
    return f"\x02{''.join(lines)}\x03".encode()


def tic(import_wh, export_wh, power_w, **more):
    """A producer's frame in the standard mode. Its apparent power is a quarter above the active."""
    import_wh, apparent_va = int(import_wh), round(abs(power_w) * 1.25)
    groups = {
        "ADSC": "000000000001",
        "VTIC": "02",
        "NGTF": "   SYNTHETIC    ",
        "EAST": f"{import_wh:09}",
        "EASF01": f"{import_wh // 3:09}",
        "EASF02": f"{import_wh - import_wh // 3:09}",
        "EASD01": f"{import_wh:09}",
        "EAIT": f"{int(export_wh):09}",
        "IRMS1": f"{round(apparent_va / 230):03}",
        "URMS1": "230",
        "SINSTS": f"{apparent_va * (power_w > 0):05}",
        "SINSTI": f"{apparent_va * (power_w < 0):05}",
        "STGE": "003A0301" if power_w < 0 else "003A0101",
    }
    return tic_of(**groups | more)


class _Sender:
    """Sends what `telegram()` returns, again and again, while it is used as a context."""

    def __init__(self, telegram):
        self.telegram = telegram
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._close()

    def _run(self):
        while not self._stop.wait(0.05):
            self._send()


class Bridge(_Sender):
    """A serial-to-TCP bridge on loopback. Each connection begins in the middle of a telegram."""

    def __init__(self, telegram, port=0):
        super().__init__(telegram)
        self._server = socket.create_server((LOOPBACK, port))
        self._server.setblocking(False)
        self._clients = []
        self.port = self._server.getsockname()[1]
        self.address = f"{LOOPBACK}:{self.port}"
        self.accepted = 0

    def _send(self):
        data = self.telegram()
        with suppress(OSError):
            client, _ = self._server.accept()
            client.setblocking(False)
            self._clients.append(client)
            self.accepted += 1
            client.send(data[len(data) // 2 :])
        for client in self._clients:
            with suppress(OSError):
                client.send(data)

    def _close(self):
        for link in (self._server, *self._clients):
            link.close()


class SerialMeter(_Sender):
    """A meter on a pseudo-terminal. At any other rate than its own, the reader gets noise."""

    def __init__(self, telegram, baud, link):
        super().__init__(telegram)
        self._speed = getattr(termios, f"B{baud}")
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self._link, self.address = link, str(link)
        link.symlink_to(os.ttyname(self._slave))

    @property
    def is_in_tune(self):
        return termios.tcgetattr(self._slave)[4] == self._speed

    def _send(self):
        data = self.telegram()
        with suppress(OSError):
            os.write(self._master, data if self.is_in_tune else b"\x00\x80\xf8\x80\x98\x06" * 20)

    def _close(self):
        self._link.unlink()
        os.close(self._master)
        os.close(self._slave)
