"""Reading a device that is not yet part of a home, and saying in words what it shows."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from time import monotonic, sleep

from ..devices.clock import SystemClock
from ..devices.driver import DeviceError, Driver
from ..devices.settings import DeviceSettings, open_driver
from ..model.measurement import Measurement
from .equipment import open_broker
from .settings import NodeSettings

__all__ = ["Probe", "describe", "doubt", "open_probe"]

_LEAST_WAIT_S = 3
_CLEAR_W = 100  # a smaller power may be standby, which has either sign
_WORDS = {  # for the power and for the counter, forward and in reverse
    "grid": ("importing", "exporting", "imported", "exported"),
    "pv": ("producing", "drawing", "produced", "drawn"),
    "battery": ("charging at", "discharging at", "charged", "discharged"),
}
_LOAD_WORDS = "taking", "giving", "taken", "given"


class Probe:
    """A driver that can only be read."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver

    @property
    def patience_s(self) -> float:
        return max(float(getattr(self._driver, "patience_s", 0)), _LEAST_WAIT_S)

    def read(self) -> Measurement:
        """Wait until every value has come, or for as long as that can take. Raises DeviceError."""
        started_s = monotonic()
        while True:
            try:
                found = self._driver.read(fresh=True)
                if not self.missing(found) or monotonic() - started_s > self.patience_s:
                    return found
            except DeviceError:
                if monotonic() - started_s > self.patience_s:
                    raise
            sleep(0.2)

    def missing(self, found: Measurement) -> list[str]:
        return sorted(name for name in self._driver.mapped if getattr(found, name) is None)


@contextmanager
def open_probe(settings: NodeSettings, device: DeviceSettings) -> Iterator[Probe]:
    """Connect to this one device, or to the broker if that is the way to it."""
    with ExitStack() as cleanup:
        if broker := open_broker(settings, visitor=True) if device.mqtt else None:
            cleanup.callback(broker.close)
        driver = open_driver(device, SystemClock(), settings.timing.poll_seconds, broker)
        yield Probe(cleanup.enter_context(closing(driver)))


def describe(role: str, found: Measurement) -> str:
    """A reading in words, such as "importing 1,200 W; 81.2 kWh imported"."""
    forward, reverse, counted_forward, counted_reverse = _WORDS.get(role, _LOAD_WORDS)
    parts = []
    if found.power_w is not None:
        power_w = round(found.power_w)
        flow = f"{forward if power_w > 0 else reverse} {abs(power_w):,} W"
        parts.append(flow if power_w else "no power flows")
    counters = (found.forward_wh, counted_forward), (found.reverse_wh, counted_reverse)
    if counted := [f"{wh / 1000:,.3f} kWh {word}" for wh, word in counters if wh is not None]:
        parts.append(f"{' and '.join(counted)} so far")
    if found.state_of_charge is not None:
        parts.append(f"{found.state_of_charge:.0%} full")
    if found.current_a is not None and role == "grid":
        parts.append(f"{max(found.current_a, 0):.1f} A on the fullest phase")
    if found.temperature_c is not None:
        parts.append(f"{found.temperature_c:.1f} °C")
    if found.closed is not None:
        parts.append("switched on" if found.closed else "switched off")
    if found.ready is not None and role == "car":
        parts.append("a car is plugged in" if found.ready else "no car is plugged in")
    return "; ".join(parts) or "connected, but without a value"


def doubt(device: DeviceSettings, first: Measurement, last: Measurement) -> str | None:
    """Why two readings cannot be right for this device, if they cannot."""
    if min(last.forward_wh or 0, last.reverse_wh or 0) < 0:
        return "a counter is negative, so the template does not fit this device"
    if (power_w := last.power_w) is None:
        return None
    if abs(power_w) > 1100 * device.rated_kw:
        return f"the power is above the rating of {device.rated_kw:g} kW"
    if power_w < -_CLEAR_W and device.role not in ("grid", "battery"):
        return f"a device in the role {device.role} cannot do that, so its sign may be turned round"
    net_wh = _step(first.forward_wh, last.forward_wh) - _step(first.reverse_wh, last.reverse_wh)
    is_steady = first.power_w is not None and first.power_w * power_w > _CLEAR_W**2
    if is_steady and net_wh * power_w < 0 and abs(net_wh) > device.resolution_wh:
        return "the counters have moved against the power, so one of them has the wrong sign"
    return None


def _step(first_wh: float | None, last_wh: float | None) -> float:
    return 0 if first_wh is None or last_wh is None else last_wh - first_wh
