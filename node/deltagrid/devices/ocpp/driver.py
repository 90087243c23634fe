"""The driver for a wallbox that speaks OCPP 1.6J."""

import math
import threading
from typing import TYPE_CHECKING

from ...model.local_time import Clock
from ...model.measurement import Measurement
from ..driver import DeviceError
from .profiles import Order
from .relay import Report, ask_running_node
from .settings import OcppSettings

if TYPE_CHECKING:
    from .central_system import CentralSystem

__all__ = ["OcppDriver"]

_RECONNECT_S = 90  # a wallbox that finds nobody waits about a minute before it tries again
_MOST_W, _LONGEST_ORDER_S = 1e6, 86_400
_DIRECT, _RELAYED = "OCPP meter values", "OCPP meter values, through the running node"
_ALWAYS = frozenset({"power_w", "ready"})


class OcppDriver:
    """A `Driver` that listens for its wallbox from its first use.

    Until its first order or release it changes nothing in the wallbox.
    """

    commands_by = "OCPP charging profiles"

    def __init__(self, settings: OcppSettings, *, clock: Clock) -> None:
        self.reads_by = _DIRECT
        self.mapped = _ALWAYS | {"forward_wh"}  # after each read, what this wallbox gives
        self.patience_s: float = _RECONNECT_S  # zero while waiting cannot help
        self._settings = settings
        self._clock = clock
        self._opening = threading.Lock()
        self._system: CentralSystem | None = None
        self._is_in_charge = self._is_closed = False

    def read(self, *, fresh: bool = False) -> Measurement:
        """Return the wallbox's latest values.

        After a `fresh` read, they come from the running node if that one has the wallbox's port.
        """
        report = self._report(fresh)
        if report.problem:
            raise DeviceError(report.problem)
        # Some wallboxes show their counter only during a charge. Metering must not wait for it.
        given = {
            "forward_wh": report.forward_wh is not None or report.awaits_counter,
            "state_of_charge": report.state_of_charge is not None,
        }
        self.mapped = _ALWAYS | {name for name, is_given in given.items() if is_given}
        return report.measurement

    def command(self, power_w: float, until_s: float) -> None:
        """Limit the car to this power. Less than 6 A on each phase pauses it."""
        if not (math.isfinite(power_w) and math.isfinite(until_s)):
            raise DeviceError(f"{power_w} W until {until_s} is not an order")
        now_s = self._clock.time_s()
        order = Order(min(power_w, _MOST_W), now_s, min(until_s, now_s + _LONGEST_ORDER_S))
        self._follow(order if until_s > now_s else None)

    def release(self) -> None:
        self._follow(None)

    def close(self) -> None:
        with self._opening:
            system, self._system, self._is_closed = self._system, None, True
        if system:
            system.close()

    def _follow(self, order: Order | None) -> None:
        self._is_in_charge = True
        self._open().follow(order)

    def _report(self, fresh: bool) -> Report:
        try:
            system = self._open()
        except DeviceError:
            self.patience_s = 0
            is_visitor = (fresh or self.reads_by == _RELAYED) and not self._is_in_charge
            if is_visitor and (report := ask_running_node(self._settings)):
                self.reads_by = _RELAYED
                return report
            raise
        self.reads_by, self.patience_s = _DIRECT, _RECONNECT_S
        return system.report(is_patient=fresh)

    def _open(self) -> "CentralSystem":
        with self._opening:
            if self._is_closed:
                raise DeviceError("the driver was closed")
            if self._system is None:
                try:
                    from .central_system import CentralSystem
                except ModuleNotFoundError:
                    raise DeviceError(
                        "a wallbox needs deltagrid's `ocpp` extra: pip install '.[ocpp]'"
                    ) from None
                self._system = CentralSystem(self._settings, self._clock)
            return self._system
