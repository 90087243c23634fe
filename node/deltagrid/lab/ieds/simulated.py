"""A simulated IED. It has no physics: its owner says what it measures, and asks for its order."""

import math
import threading
import zlib
from contextlib import ExitStack
from typing import Any, Self

from deltagrid_network.addresses import LOOPBACK, Address

from ...iec61850.binding import (
    Caller,
    Dbpos,
    GooseMessage,
    GooseSubscriber,
    Quality,
    RefusedError,
    Server,
    Tls,
    Value,
    can_use_goose,
)
from ...iec61850.orders import OrderInbox
from ...model.battery import clamp
from ...model.local_time import Clock
from ...model.measurement import Measurement
from .kinds import REPORTED, SITE_KINDS, build_model

__all__ = ["SimulatedIed"]

_FLOAT32_MAX = 3.4e38
_FLOAT32_ERROR = 1e-6
_MAX_COUNT = 2.0**63
_HOLDERS = {key: holder for key, (_, holder) in REPORTED.items()} | {"setpoint": "mxVal.f"}


class SimulatedIed:
    """An MMS server that shows measurements, and takes orders over MMS or GOOSE.

    It listens as soon as it is made, and raises OSError if it cannot. Its values are invalid until
    the first `publish`. Without CAP_NET_RAW it takes orders only over MMS.
    """

    def __init__(
        self,
        kind: str,
        name: str,
        listen: Address,
        *,
        clock: Clock,
        rated_w: float,
        goose_interface: str | None = None,
        tls: Tls | None = None,
        password: bytes | None = None,
    ) -> None:
        self.model = build_model(kind, name, rated_w)
        self._listen, self._rated_w = listen, rated_w
        device, _, mapping, invert = SITE_KINDS[kind]
        self._sign = -1 if invert else 1
        self._references = {key: f"{name}{device}/{path}" for key, path in mapping.items()}
        self._leaves = {
            key: tuple(f"{reference}.{leaf}" for leaf in (_HOLDERS[key], "q", "t"))
            for key, reference in self._references.items()
            if key in _HOLDERS
        }
        self._shown: dict[str, Value] = dict.fromkeys(self._leaves)
        self._publishing = threading.Lock()
        control = self._references.get("setpoint") or self._references.get("switch")
        # The port keeps apart two labs that use the same names on one interface.
        block = f"{name}Node/LLN0$GO$Orders{listen.port}"
        app_id = zlib.crc32(block.encode()) & 0x3FFF
        mac = f"01:0c:cd:01:{app_id >> 8 & 1:02x}:{app_id & 0xFF:02x}"
        self._goose: dict[str, Any] = {}
        self._inbox = OrderInbox(control_block=block, app_id=app_id, clock=clock, obey=self._obey)
        with ExitStack() as opened:
            server = Server(self.model, listen, tls=tls, password=password)
            self._server = opened.enter_context(server)
            server.update({quality: Quality.INVALID for _, quality, _ in self._leaves.values()})
            if control:
                server.on_control(control, self._on_order)
                server.on_control(self._references["release"], self._on_release)
            if control and goose_interface:
                stream = {"app_id": app_id, "control_block": block, "mac": mac}
                self._goose = {"interface": goose_interface, **stream}
                if can_use_goose():
                    subscriber = GooseSubscriber(
                        goose_interface, self._on_goose, control=block, app_id=app_id, mac=mac
                    )
                    opened.enter_context(subscriber)
            server.start()
            self._opened = opened.pop_all()

    @property
    def setpoint_w(self) -> float | None:
        """The forward power of the order in force."""
        return self._inbox.power_w

    def wait_for_setpoint(self, power_w: float, until_s: float, timeout_s: float) -> bool:
        """Wait for exactly this order. False if it has not come after `timeout_s` of real time."""
        return self._inbox.wait_for(power_w, until_s, timeout_s)

    def wait_for_release(self, timeout_s: float) -> bool:
        """Wait until no order is in force. False if one still is after `timeout_s` of real time."""
        return self._inbox.wait_for_release(timeout_s)

    def publish(self, measurement: Measurement, time_s: float) -> None:
        """Show a measurement, without `net_wh` and the values that this kind has no object for."""
        closed = measurement.closed
        values: dict[str, Value] = {
            "power": _analogue(measurement.power_w, self._sign),
            "forward_energy": _count(measurement.forward_wh),
            "reverse_energy": _count(measurement.reverse_wh),
            "state_of_charge": _analogue(measurement.state_of_charge, 100),
            "position": None if closed is None else Dbpos.ON if closed else Dbpos.OFF,
            "voltage": _analogue(measurement.voltage_v, 1),
            "current": _analogue(measurement.current_a, self._sign),
            "temperature": _analogue(measurement.temperature_c, 1),
            "ready": measurement.ready,
        }
        if "setpoint" in self._leaves:
            values["setpoint"] = _analogue(self.setpoint_w, self._sign)
        changes: dict[str, Value] = {}
        with self._publishing:
            for key, (holder, quality, stamp) in self._leaves.items():
                value, before = values[key], self._shown[key]
                if value == before:
                    continue
                changes[stamp] = time_s
                if value is not None:
                    changes[holder] = value
                if value is None or before is None:
                    changes[quality] = Quality.INVALID if value is None else Quality.GOOD
            if changes:
                self._server.update(changes)
                self._shown = values

    def settings(self) -> dict[str, Any]:
        """Give the `[device.mms]` table with which a node reads this IED."""
        listen = self._listen
        address = listen._replace(host=LOOPBACK) if listen.host == "0.0.0.0" else listen
        table: dict[str, Any] = {"address": str(address), **self._references}
        if self._sign < 0:
            table["invert"] = True
        if self._goose:
            table["goose"] = dict(self._goose)
        return table

    def close(self) -> None:
        self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _obey(self, power_w: float) -> float | None:
        rated_w = self._rated_w
        if "switch" in self._references:
            return rated_w if power_w else 0.0
        least_w = -rated_w if "state_of_charge" in self._references else 0.0
        taken_w = clamp(power_w, least_w, rated_w)
        return taken_w if math.isclose(taken_w, power_w, rel_tol=_FLOAT32_ERROR) else None

    def _on_goose(self, message: GooseMessage) -> None:
        self._inbox.hear(message)

    def _on_order(self, value: Value, _: Caller) -> None:
        if not (isinstance(value, int | float) and self._inbox.control(self._sign * value + 0.0)):
            raise RefusedError

    def _on_release(self, value: Value, _: Caller) -> None:
        if value:
            self._inbox.release()


def _analogue(value: float | None, factor: int) -> float | None:
    if value is None or not abs(value * factor) <= _FLOAT32_MAX:
        return None
    return value * factor + 0.0


def _count(energy_wh: float | None) -> int | None:
    if energy_wh is None or not abs(energy_wh * 1000) < _MAX_COUNT:
        return None
    return round(energy_wh * 1000)
