"""All of a home's devices, as the one set of Devices that its agent needs."""

import logging
import math
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field

from ..agent.metering import SlotMeter, Watched
from ..agent.ports import Power, SlotFlows
from ..model.measurement import FLEX_ROLES, OTHER_FLEX_ROLES, Measurement
from .clock import GuardedClock
from .counters import Tally
from .device import Device
from .distrust import Scrutiny
from .inverters import limit_inverters
from .pace import Totals
from .watch import Watch

__all__ = ["Metering", "Site"]

_log = logging.getLogger(__name__)

_METERED_ROLES = ("grid", "pv", *FLEX_ROLES)
_BALANCED_ROLES = ("grid", *FLEX_ROLES, "tie", "shed")
_RELAY_REST_S = 60
_CLOCK_STEP_S = 10


@dataclass
class Metering:
    """The state of a home's metering. It must survive a restart, or energy would be lost."""

    slots: SlotMeter
    tallies: dict[str, Tally] = field(default_factory=dict)
    read_at_s: dict[str, float] = field(default_factory=dict)


class Site:
    """A home's devices together: it meters their energy and passes orders to them."""

    def __init__(self, metering: Metering, clock: GuardedClock, *, relay_heater: bool) -> None:
        self.lock = threading.RLock()
        self.metering = metering
        self.devices: dict[str, Device] = {}
        self.scrutiny = Scrutiny()
        self._watches: dict[Device, Watch] = {}
        self._clock = clock
        self._relay_heater = relay_heater
        self._started_steady_s = clock.steady_s()
        self._read_at_steady_s: dict[str, float] = {}
        self._counted: set[str] = set()
        self._unexplained_w: float | None = None
        self._heater_on = False
        self._heater_off_at_s = -float("inf")

    @property
    def is_distrusted(self) -> bool:
        """Whether the home's power rests on a device that is not believed."""
        return any(device.is_set_aside for device in self._with_role(*_BALANCED_ROLES))

    def replace_devices(self, devices: Iterable[Device]) -> None:
        """Use these devices from now on. A device that keeps its id keeps its counters."""
        with self.lock:
            self.devices = {device.settings.id: device for device in devices}
            self.scrutiny.watch(self.devices.values())
            seconds = self.metering.slots.slot_seconds
            self._watches = {
                device: self._watches.get(device) or Watch(device, self._clock, seconds)
                for device in self.devices.values()
            }
            metered = {device.settings.id for device in self._with_role(*_METERED_ROLES)}
            metering = self.metering
            for gone, channel in metering.slots.channels.items():
                if gone not in metered and channel.role == "grid":
                    _log.warning("%s is gone: what it counted since its last read is lost", gone)
            for states in (metering.tallies, metering.read_at_s, metering.slots.channels):
                for gone in states.keys() - metered:
                    del states[gone]

    def poll(self, device: Device, *, fresh: bool = False) -> None:
        """Read a device. While the clock is in doubt, its counters keep the energy for later.

        `fresh` is for a testbed, whose devices have just been brought up to this moment.
        """
        name, role = device.settings.id, device.settings.role
        if (watch := self._watches.get(device)) is None:  # it has just been replaced
            return
        measurement, steady_s = watch.read(fresh=fresh)
        has_time = role in _METERED_ROLES and not self._clock.problem()
        time_s, daylight = self._clock.time_s(), self.metering.slots.daylight
        is_dark = bool(has_time and daylight and daylight.is_dark(time_s))
        with self.lock:
            if self.devices.get(name) is not device:
                return
            self.scrutiny.observe(device, steady_s, is_dark=is_dark, in_step=fresh)
            if measurement is None or not has_time:
                return
            tally = self.metering.tallies.setdefault(name, Tally())
            elapsed_s = max(time_s - self.metering.read_at_s.get(name, time_s), 0)
            is_restart, counted = name not in self._read_at_steady_s, tally.totals_wh
            channel = self.metering.slots.channels.get(name)
            if is_restart:
                tally.keep_baselines()
                if name in self.metering.read_at_s:  # that time may come from a clock ahead
                    elapsed_s = max(elapsed_s, steady_s - self._started_steady_s)
                if channel and channel.reverse_milliwh is None:  # from a store of version 1
                    channel.reverse_milliwh = round(tally.reverse_wh * 1000)
            else:
                steady_elapsed_s = steady_s - self._read_at_steady_s[name]
                tally.estimated |= elapsed_s < steady_elapsed_s - _CLOCK_STEP_S
                if elapsed_s > steady_elapsed_s + _CLOCK_STEP_S:
                    tally.reconsider()
                else:
                    elapsed_s = steady_elapsed_s
            self.metering.read_at_s[name], self._read_at_steady_s[name] = time_s, steady_s
            mapped = device.driver.mapped
            if "power_w" in mapped:  # which then stands in for a counter that counts down
                mapped = frozenset(mapped) - self.scrutiny.falling_counters(device)
            is_complete = tally.update(
                measurement,
                mapped,
                elapsed_s,
                watch.bounds,
                serial_number=getattr(device.driver, "serial_number", None),
                unconfirmed=getattr(device.driver, "unconfirmed", ()),
            )
            # A Pi boots with the time at which it stopped, so a restart's length is not known.
            tally.estimated |= is_restart and tally.totals_wh != counted
            if is_complete:
                if tally.seam and name in self._counted:  # it jumped while the node was watching
                    tally.keep_baselines()
                self._counted.add(name)
                self._pass_on(device, measurement, time_s, None if fresh else elapsed_s)
            watch.is_regular = is_complete

    def take_slots(self) -> list[SlotFlows]:
        with self.lock:
            return self.metering.slots.take()

    def waiting_s(self) -> float:
        """How long the slots have been waiting for a slow counter's next step."""
        watches = self._watches.items()
        return max((w.waited_s for d, w in watches if d.measurement and w.is_regular), default=0)

    def open_heat_milliwh(self, first_slot: int) -> int:
        with self.lock:
            return self.metering.slots.open_milliwh("heater", first_slot)

    def power_w(self, role: str) -> float | None:
        """The sum of this role's devices; None unless each has given a power that is believed."""
        measured = (device.believed for device in self._with_role(role))
        powers_w = [each.power_w if each else None for each in measured]
        known_w = [power_w for power_w in powers_w if power_w is not None]
        return sum(known_w) if len(known_w) == len(powers_w) else None

    def loads_w(self) -> float | None:
        """The flexible loads' power, without the battery's.

        A wallbox is often locked or out of reach. It then counts as demand, so the rest goes on.
        """
        heater_w = self.power_w("heater")
        others_w = sum(self.power_w(role) or 0 for role in OTHER_FLEX_ROLES)
        return None if heater_w is None else heater_w + others_w

    def power(self) -> Power | None:
        imported_w, pv_w, battery_w = map(self.power_w, ("grid", "pv", "battery"))
        loads_w = self.loads_w()
        if imported_w is None or loads_w is None or self.is_distrusted:
            self._unexplained_w = None
            return None
        # A slow meter repeats its value. Set against the loads' newer powers, it would show their
        # every step as one in the home's demand, and they would chase it.
        is_new = any(w.has_new_power for d, w in self._watches.items() if d.settings.role == "grid")
        if is_new or self._unexplained_w is None:
            self._unexplained_w = imported_w - loads_w - (battery_w or 0)
        unexplained_w = self._unexplained_w
        pv_w = max(pv_w or 0, -unexplained_w)
        return Power(pv_w, pv_w + unexplained_w, battery_w or 0)

    def energy_wh(self, role: str) -> tuple[float, float]:
        """The forward and the reverse energy that this role's devices have counted."""
        tallies = [self.metering.tallies.get(d.settings.id, Tally()) for d in self._with_role(role)]
        return sum(t.forward_wh for t in tallies), sum(t.reverse_wh for t in tallies)

    def set_heater(self, power_w: float) -> None:
        if self._relay_heater:
            # A surplus that hovers at the heater's power must not wear its relay out.
            now_s = self._clock.steady_s()
            if self._heater_on and not power_w:
                self._heater_off_at_s = now_s
            if now_s - self._heater_off_at_s < _RELAY_REST_S:
                power_w = 0
            self._heater_on = power_w > 0
        self.command("heater", power_w)

    def measurement(self, role: str) -> Measurement | None:
        return next((device.believed for device in self._with_role(role)), None)

    def mapped(self, role: str) -> frozenset[str]:
        """The fields of Measurement that the device of this role gives."""
        return next((device.driver.mapped for device in self._with_role(role)), frozenset())

    def command(self, role: str, power_w: float | None) -> None:
        if role == "pv":
            limit_inverters(self._with_role(role), power_w)
            return
        for device in self._with_role(role):
            device.want(power_w)

    def release(self) -> None:
        for device in self.devices.values():
            device.want(None)

    def grid_counters(self) -> frozenset[str]:
        """The fields of Measurement that every grid meter gives."""
        mapped = [device.driver.mapped for device in self._with_role("grid")]
        return frozenset.intersection(*map(frozenset, mapped)) if mapped else frozenset()

    def note_reported(self, imported_milliwh: int, exported_milliwh: int) -> None:
        """The ledger holds this much from a time that the grid meter's counters did not cover."""
        for device in self._with_role("grid"):
            if tally := self.metering.tallies.get(device.settings.id):
                tally.note_reported(imported_milliwh / 1000, exported_milliwh / 1000)

    def _pass_on(
        self, device: Device, measurement: Measurement, time_s: float, elapsed_s: float | None
    ) -> None:
        """Give the slots a device's totals, or have them wait for its counter."""
        name, slots = device.settings.id, self.metering.slots
        tally, channel = self.metering.tallies[name], slots.channels.get(name)
        totals, watched = self._watches[device].totals(
            measurement,
            Totals(*tally.totals_wh),
            elapsed_s if channel and not (tally.estimated or tally.seam) else None,
            ends_slot=not channel or time_s // slots.slot_seconds > channel.open_slot,
        )
        if totals is None:
            slots.expect(name, time_s)
        else:
            tally.estimated |= self._watches[device].is_lump
            self._add(device, tally, time_s, totals, watched)

    def _add(
        self, device: Device, tally: Tally, time_s: float, totals: Totals, watched: Watched
    ) -> None:
        """Pass on a device's totals. What a new baseline counted stays out of the gap before."""
        seam, moments = tally.seam, [(time_s, *totals, False)]
        channel = self.metering.slots.channels.get(device.settings.id)
        if channel and time_s <= channel.time_s:
            return
        if seam and seam.is_lost:
            seam_s = max(
                time_s - seam.age_s, math.nextafter(channel.time_s if channel else 0, time_s)
            )
            moments.insert(0, (seam_s, seam.forward_wh, seam.reverse_wh, True))
        for moment_s, forward_wh, reverse_wh, lost in moments:
            forward_wh = max(forward_wh, tally.passed_wh[0])
            reverse_wh = max(reverse_wh, tally.passed_wh[1])
            tally.passed_wh = forward_wh, reverse_wh
            self.metering.slots.add(
                device.settings.id,
                device.settings.role,
                moment_s,
                round((forward_wh - reverse_wh) * 1000),
                estimated=tally.estimated or device.has_doubtful_energy,
                reverse_milliwh=round(reverse_wh * 1000),
                rated_w=device.rated_w,
                lost=lost,
                watched=watched,
            )
        tally.estimated, tally.seam = False, None

    def _with_role(self, *roles: str) -> list[Device]:
        return [device for device in self.devices.values() if device.settings.role in roles]
