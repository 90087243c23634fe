"""The self-test's look at the devices. It reads them side by side, as a running node does."""

import logging
import threading
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import monotonic, sleep

from ..devices.device import Device
from ..devices.distrust import COUNTERS, Scrutiny, advice
from ..model.car import Car
from ..model.section import AssetSettings

__all__ = ["DeviceCheck"]

_log = logging.getLogger(__name__)

_RETRY_S, _POLL_S = 0.1, 1
_LEAST_WATCH_S = 3
_STILL_WATCH_S, _LONGEST_WATCH_S = 25, 60  # the first is for counters that have not moved
_SILENT_WAIT_S = 30  # a longer one would look like a hang
_IDLE_W, _KWH = 30, 1000


class DeviceCheck:
    """Waits for each device's values, and then watches whether they contradict each other.

    `assets` are the community's, by role. `read_by_node` names those that a running node reads.
    """

    def __init__(
        self,
        devices: Sequence[Device],
        assets: Mapping[str, AssetSettings],
        *,
        wait_s: float,
        is_dark: bool,
        read_by_node: Collection[str] = (),
    ) -> None:
        self._devices, self._assets, self._read_by_node = devices, assets, read_by_node
        self._wait_s, self._is_dark = wait_s, is_dark
        self._lock = threading.Lock()
        self._scrutiny = Scrutiny(hasty=True)
        self._scrutiny.watch(devices)
        roles = [device.settings.role for device in devices]
        self._scrutiny.has_unread_battery = "battery" in assets and "battery" not in roles
        self._answered = threading.Barrier(max(roles.count("grid"), 1))

    def run(self) -> list[tuple[bool, str]]:
        """For each device, whether it has passed, and the details."""
        with ThreadPoolExecutor(max(len(self._devices), 1)) as pool:
            return list(pool.map(self._check, self._devices))

    def _check(self, device: Device) -> tuple[bool, str]:
        try:
            self._await_values(device)
        finally:
            if device.settings.role == "grid":  # several are compared as one
                self._answered.wait()
        if device.measurement is None:
            if device.settings.id in self._read_by_node:
                is_locked = getattr(device.driver, "in_use", False)
                why = "holds its serial port" if is_locked else "has its only connection"
                return True, f"the running node reads it, and {why}"
            return False, device.status().problem or "no answer"
        if cause := self._fault(device):
            return False, cause
        watched_s = self._watch(device)
        with self._lock:
            return self._result(device, watched_s)

    def _await_values(self, device: Device) -> None:
        started_s, has_said = monotonic(), False
        while not device.read(fresh=True) or (self._invalid(device) and device.excess_w is None):
            patience_s = getattr(device.driver, "patience_s", 0)
            if device.settings.id in self._read_by_node and getattr(device.driver, "in_use", False):
                return
            if monotonic() - started_s >= max(self._wait_s, patience_s):
                return
            if patience_s > _SILENT_WAIT_S and not has_said:
                has_said = True
                _log.warning(
                    "waiting up to %.0f s for %s to report", patience_s, device.settings.id
                )
            sleep(_RETRY_S)

    def _invalid(self, device: Device) -> list[str]:
        """The mapped fields that have no value. The node can do without a grid meter's current."""
        is_spare = device.settings.role == "grid"
        needed = set(device.driver.mapped) - ({"current_a"} if is_spare else set())
        return sorted(name for name in needed if getattr(device.measurement, name) is None)

    def _fault(self, device: Device) -> str | None:
        """What a single reading shows to be wrong, or what the agent needs and does not have."""
        with self._lock:
            self._scrutiny.observe(device, monotonic(), is_dark=self._is_dark)
        if invalid := self._invalid(device):
            cause = f"gives no believable value for {', '.join(invalid)}"
            why = device.distrust or getattr(device.driver, "why_missing", str)()
            return f"{cause}: {why}" if why else cause
        role, asset = device.settings.role, self._assets.get(device.settings.role)
        if role != "heater" and asset is None:
            return None
        # Of several inverters, one that takes a limit is enough.
        if not any(d.driver.commands_by for d in self._devices if d.settings.role == role):
            return "has no set-point or switch, so it cannot be controlled"
        ocpp = device.settings.ocpp
        if ocpp and isinstance(asset, Car) and ocpp.phases != asset.phases:
            return f"has phases = {ocpp.phases}, but the community gives the car {asset.phases}"
        needed = asset.needed_fields(role) if asset else ()
        unmapped = [name for name in needed if name not in device.driver.mapped]
        return f"cannot be controlled until it maps {' and '.join(unmapped)}" if unmapped else None

    def _watch(self, device: Device) -> float:
        """Read it until there is a verdict or no hope of one. Returns how long that took."""
        started_s = monotonic()
        while True:
            with self._lock:
                if (watched_s := monotonic() - started_s) >= self._watch_s(device):
                    return watched_s
            sleep(_POLL_S)
            device.read()
            with self._lock:
                self._scrutiny.observe(device, monotonic(), is_dark=self._is_dark)

    def _watch_s(self, device: Device) -> float:
        """How long it is worth watching, by what is known so far."""
        comparison, least_s = self._scrutiny.comparison(device), _LEAST_WATCH_S
        if device.distrust:
            return 0
        if comparison is None or (comparison.has_agreed and not comparison.is_suspect):
            return least_s * self._is_dark
        if comparison.has_stepped:
            return _LONGEST_WATCH_S
        return _STILL_WATCH_S if abs(comparison.power_w) > _IDLE_W else least_s

    def _result(self, device: Device, watched_s: float) -> tuple[bool, str]:
        comparison, driver, measurement = (
            self._scrutiny.comparison(device),
            device.driver,
            device.measurement,
        )
        suspicions = comparison.suspicions if comparison else []
        if suspicions and (len(suspicions) > 1 or suspicions[0].kind == "reversed"):
            device.note_distrust(
                device.distrust or advice.for_counters(device.settings, suspicions[-1])
            )
        if device.distrust or measurement is None:
            return False, device.status().problem or "no answer"
        values = {
            n: getattr(measurement, n) for n in (*measurement._fields, *sorted(driver.mapped))
        }
        parts = [", ".join(f"{name} {it:g}" for name, it in values.items() if it is not None)]
        parts.append(f"read by {driver.reads_by}")
        if driver.commands_by:
            parts.append(f"orders by {driver.commands_by}")
        agree = bool(comparison and comparison.has_agreed and not suspicions)
        if agree:
            parts.append("power and counters agree")
        elif comparison:
            moved = "moved too little" if comparison.has_stepped else "did not move"
            parts.append(
                f"could not compare power and counters, since the counters {moved} in "
                f"{watched_s:.0f} s"
            )
        elif driver.mapped & {"power_w", *COUNTERS}:
            has_both = "power_w" in driver.mapped and driver.mapped & COUNTERS.keys()
            is_others = has_both and not getattr(driver, "derives_power", False)
            who = "another grid meter" if is_others else "it"
            parts.append(f"could not compare power and counters, since {who} does not give both")
        has_only_counters = "power_w" not in driver.mapped and driver.mapped & COUNTERS.keys()
        if has_only_counters and device.bounds.resolution_wh >= _KWH:
            parts.append("beware: whole kWh with no power give uneven slots; a PIN may help")
        power_w = measurement.power_w or 0
        if remark := self._scrutiny.night_verdict(device):
            parts.append(f"beware: {remark}")
        elif device.settings.role == "grid" and not agree and abs(power_w) > _IDLE_W:
            flow = f"{'imports' if power_w > 0 else 'exports'} {abs(power_w):,.0f} W"
            parts.append(f"beware: its sign is untested, so make sure that it really {flow} now")
        return True, "; ".join(parts)
