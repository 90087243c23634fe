"""A synthetic home on a clock that jumps. Its meters can be slow, coarse or wrong."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

from deltagrid.agent.metering import SlotMeter
from deltagrid.devices.clock import GuardedClock
from deltagrid.devices.device import Device
from deltagrid.devices.driver import DeviceError
from deltagrid.devices.settings import DeviceSettings
from deltagrid.devices.site import Metering, Site
from deltagrid.model.daylight import Daylight
from deltagrid.model.measurement import Measurement

BERLIN = Daylight(ZoneInfo("Europe/Berlin"), 52.5, 13.4)
NOON, MIDNIGHT = "2026-06-14T12:00+02:00", "2026-12-14T00:00+01:00"
TWO_COUNTERS = ("power_w", "forward_wh", "reverse_wh")
_UNUSED = {"mms": {"address": "127.0.0.1:1", "power": "Unused/MMXU1.TotW"}}


@dataclass
class Meter:
    """A device and its driver. `true_w` gives the forward power at a time since the start."""

    true_w: object
    role: str = "grid"
    fields: tuple = TWO_COUNTERS
    rated_kw: float = 17
    report_s: float = 0  # between its reports
    count_s: float = 0  # between the steps of its counters
    step_wh: float = 0
    unbalance_w: float = 0  # that flows in on one phase and out on another, and is counted so
    lie: object = None  # changes a measurement, given it and the time
    settings: dict = field(default_factory=lambda: _UNUSED)
    reads_by = commands_by = "wire"

    def __post_init__(self):
        self.mapped, self.order_w = frozenset(self.fields), None
        self.registers_wh, self.shown = [1_234_567.0, 765_432.0], None
        self._counted = self._reported = self._counts_wh = None

    def show(self, time_s):
        if _turn(time_s, self.count_s) != self._counted:
            self._counted, step = _turn(time_s, self.count_s), self.step_wh
            self._counts_wh = [wh // step * step if step else wh for wh in self.registers_wh]
        if _turn(time_s, self.report_s) != self._reported:
            self._reported, (forward, reverse) = _turn(time_s, self.report_s), self._counts_wh
            whole = Measurement(self.true_w(time_s), forward, reverse, forward - reverse)
            self.shown = Measurement(**{name: getattr(whole, name) for name in self.fields})
            if self.lie:
                self.shown = self.lie(self.shown, time_s)

    def flow(self, time_s, seconds):
        power_w = self.true_w(time_s)
        for place, sign in enumerate((1, -1)):
            self.registers_wh[place] += (max(sign * power_w, 0) + self.unbalance_w) * seconds / 3600

    def read(self, *, fresh=False):
        if self.shown is None:
            raise DeviceError("it sleeps")
        return self.shown

    def command(self, power_w, until_s):
        self.order_w = power_w

    def release(self):
        self.order_w = None

    def close(self):
        pass


def _turn(time_s, period_s):
    return time_s // period_s if period_s else time_s


class MeteredHome:
    """A site with these meters, by id. It is its own clock."""

    def __init__(self, start=NOON, daylight=BERLIN, poll_s=5, **meters):
        self.meters, self.poll_s, self.slots, self.elapsed_s = meters, poll_s, [], 0
        self._start_s = datetime.fromisoformat(start).timestamp()
        self.site = Site(Metering(SlotMeter(60)), GuardedClock(self, 0), relay_heater=False)
        self.site.metering.slots.daylight = daylight
        tables = {
            name: DeviceSettings(id=name, role=m.role, rated_kw=m.rated_kw, **m.settings)
            for name, m in meters.items()
        }
        self.site.replace_devices(Device(tables[n], meters[n], self, order_s=180) for n in meters)
        self.control = lambda: None
        self.distrusted_at_s = math.inf  # for the first time
        self.longest_delay_s = 0  # of a slot

    def time_s(self):
        return self._start_s + self.elapsed_s

    steady_s = time_s

    def run(self, seconds, *, fresh=False):
        for _ in range(round(seconds / self.poll_s)):
            for device in self.site.devices.values():
                device.driver.show(self.elapsed_s)
                self.site.poll(device, fresh=fresh)
            self.slots += self.site.take_slots()
            delay_s = self.elapsed_s - 60 * (len(self.slots) + 1)
            self.longest_delay_s = max(self.longest_delay_s, delay_s)
            self.control()
            for device in self.site.devices.values():
                device.send()
                if device.distrust:
                    self.distrusted_at_s = min(self.distrusted_at_s, self.elapsed_s)
            for meter in self.meters.values():
                meter.flow(self.elapsed_s, self.poll_s)
            self.elapsed_s += self.poll_s
        return self

    def problem(self, name="grid"):
        return self.site.devices[name].status().problem

    def imports_wh(self):
        return [-slot.net_milliwh / 1000 for slot in self.slots]


def household(chance, *, pv_w=0, base_w=None):
    """A synthetic power with a noisy base, loads that come and go, and broken cloud."""
    base_w = base_w or chance.uniform(80, 500)
    levels_w, load_w, sun = [], 0, 1
    for _ in range(1500):  # of 20 s each
        if chance.random() < 0.06:
            load_w = chance.choice([0, 0, 0, 120, 800, 2000, 3500])
        sun = min(max(sun + chance.gauss(0, 0.12), 0.1), 1)
        levels_w.append(base_w + load_w - pv_w * sun)
    noise_w = [chance.gauss(0, 6) for _ in range(97)]
    return lambda time_s: round(levels_w[int(time_s // 20)] + noise_w[int(time_s) % 97], 1)


def scaled(power=1, counters=1, during=range(10**9)):
    """A lie: the power and the counters are multiplied."""

    def lie(shown, time_s):
        if int(time_s) not in during:
            return shown
        counts = {name: getattr(shown, name) for name in ("forward_wh", "reverse_wh", "net_wh")}
        counts = {name: it * counters for name, it in counts.items() if it is not None}
        return shown._replace(power_w=shown.power_w * power, **counts)

    return lie
