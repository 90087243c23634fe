"""All the checks of one home's devices, and the verdict on each device."""

from collections.abc import Iterable, Sequence

from ...model.measurement import FLEX_ROLES
from ..device import Device
from . import advice
from .comparison import COUNTERS, Comparison, Sample
from .conduct import Conduct
from .response import Flows, Response
from .spell import Evidence, Spell

__all__ = ["Scrutiny"]

_SLACK_W, _SLACK_SHARE = 30, 0.01  # an inverter's standby, or a meter's threshold
_NIGHT_S, _NIGHT_CLEAR_S, _HASTY_NIGHT_S = 600, 300, 2
_NIGHT_W, _NIGHT_PV_SHARE = 100, 0.02


class Scrutiny:
    """Judges each reading, and tells each device whether it is distrusted.

    `hasty` is for a self-test, which cannot wait until a contradiction has lasted for minutes.
    """

    def __init__(self, *, hasty: bool = False) -> None:
        self.has_unread_battery = False  # which could explain an export at night
        self._hasty = hasty
        self._devices: list[Device] = []
        self._grids: list[Device] = []
        self._conducts: dict[Device, Conduct] = {}
        self._comparisons: dict[Device, Comparison] = {}
        self._nights: dict[Device, Spell] = {}
        self._read_at_s: dict[Device, float] = {}
        self._response = Response()

    def watch(self, devices: Iterable[Device]) -> None:
        """Judge these devices from now on. One whose settings have changed starts afresh."""
        self._devices = devices = list(devices)
        grids = self._with_role("grid")
        night_s = _HASTY_NIGHT_S if self._hasty else _NIGHT_S
        conducts, comparisons, nights = self._conducts, self._comparisons, self._nights
        if grids != self._grids:
            # Several grid meters may share out tariffs or directions, so only their sum must agree.
            comparisons = comparisons | dict.fromkeys(grids, Comparison())
            nights = nights | dict.fromkeys(grids, Spell(night_s, _NIGHT_CLEAR_S))
            self._grids, self._response = grids, Response()
        self._conducts = {d: conducts.get(d) or Conduct(d, hasty=self._hasty) for d in devices}
        self._comparisons = {d: comparisons.get(d) or Comparison() for d in devices}
        self._nights = {d: nights.get(d) or Spell(night_s, _NIGHT_CLEAR_S) for d in devices}
        self._read_at_s = {d: s for d, s in self._read_at_s.items() if d in devices}

    def observe(
        self, device: Device, now_s: float, *, is_dark: bool = False, in_step: bool = False
    ) -> None:
        """Judge the device's new measurement. `now_s` is steady time.

        `in_step` is for a testbed. Its sun follows a profile, and its meters show each slot's
        power before the loads and any curtailment have answered it.
        """
        role, measurement = device.settings.role, device.measurement
        elapsed_s, self._read_at_s[device] = now_s - self._read_at_s.get(device, now_s), now_s
        if measurement is not None:
            self._conducts[device].take(now_s, measurement)
        meters = self._grids if role == "grid" else [device]
        if not (in_step and role == "pv"):
            comparison = self._comparisons[device]
            was_suspect = comparison.is_suspect
            comparison.take(now_s, _sample(meters, elapsed_s * in_step))
            is_cured = role == "grid" and was_suspect and not comparison.is_suspect
            if is_cured and self._response.is_reversed:
                self._response = Response()
        if not in_step:
            self._response.take(now_s, self._flows(now_s))
            if role in ("grid", "pv"):
                self._nights[device].note(now_s, self._in_the_dark(device) if is_dark else None)
        for each in dict.fromkeys((device, *self._grids)):
            self._pronounce(each, now_s)

    def comparison(self, device: Device) -> Comparison | None:
        """The comparison of its power with its counters; None if it does not give both."""
        meters = self._grids if device.settings.role == "grid" else [device]
        return self._comparisons[device] if _sample(meters, 0) else None

    def night_verdict(self, device: Device) -> str | None:
        return self._nights[device].verdict

    def falling_counters(self, device: Device) -> set[str]:
        return self._conducts[device].falling_counters

    def _pronounce(self, device: Device, now_s: float) -> None:
        conduct, comparison = self._conducts[device], self._comparisons[device]
        is_grid, verdict = device in self._grids, conduct.verdict
        if not verdict and comparison.verdict:
            verdict = advice.for_counters(device.settings, comparison.verdict)
        if not verdict and is_grid and self._response.is_reversed:
            agree = comparison.has_agreed and not comparison.is_suspect
            verdict = advice.for_response(device.settings, counters_agree=agree)
        if not (is_grid and self._hasty):  # a battery may overshoot for some seconds
            verdict = verdict or self._nights[device].verdict
        is_stuck = conduct.position_verdict and not conduct.is_on_trial(now_s)
        is_counted = comparison.counts_again and not conduct.verdict
        device.has_doubtful_energy = verdict is not None and not is_counted
        device.is_set_aside = bool(verdict or is_stuck or (is_grid and self._response.is_paused))
        device.note_distrust(verdict or conduct.position_verdict)

    def _flows(self, now_s: float) -> Flows | None:
        loads = [d for d in self._with_role(*FLEX_ROLES) if d.settings.role != "battery"]
        imported_w, loads_w = _sum_w(self._grids), _sum_w(loads)
        battery_w = _sum_w(self._with_role("battery"))
        if not loads or imported_w is None or loads_w is None or battery_w is None:
            return None
        pv_w = sum(_sum_w([inverter]) or 0 for inverter in self._with_role("pv"))
        ordered_w = sum(load.wanted_w or 0 for load in loads)
        return Flows(now_s, imported_w, ordered_w, loads_w, pv_w, battery_w)

    def _in_the_dark(self, device: Device) -> Evidence:
        if device.settings.role == "pv":
            if (pv_w := _sum_w([device]) or 0) <= max(_NIGHT_W, _NIGHT_PV_SHARE * device.rated_w):
                return False
            return (
                f"it showed {pv_w:,.0f} W of PV at night. A hybrid inverter's output includes its "
                "battery, so map the power of its panels alone. Check also the community's "
                "timezone, latitude and longitude"
            )
        imported_w = _sum_w(self._grids)
        if imported_w is None or self.has_unread_battery:
            return None
        supplied_w = 0.0
        for source in self._with_role(*FLEX_ROLES, "load"):
            power_w = _sum_w([source])
            if power_w is None and source.settings.role in ("battery", "load"):
                return False if imported_w > -_NIGHT_W else None
            supplied_w += max(-(power_w or 0), 0)
        if -imported_w - supplied_w <= _NIGHT_W:
            return False
        return advice.for_night_export(device.settings, -imported_w)

    def _with_role(self, *roles: str) -> list[Device]:
        return [device for device in self._devices if device.settings.role in roles]


def _sum_w(devices: Sequence[Device]) -> float | None:
    powers_w = [device.measurement.power_w if device.measurement else None for device in devices]
    return None if None in powers_w else sum(filter(None, powers_w))


def _sample(meters: Sequence[Device], early_s: float) -> Sample | None:
    """The sum of the meters that have counters. Their power may be `early_s` ahead of those."""
    power_w = countable_w = resolution_wh = slack_w = slack_wh = 0.0
    counters_wh = []
    for meter in meters:
        mapped, measurement = meter.driver.mapped, meter.measurement
        names = ["net_wh"] if "net_wh" in mapped else [n for n in COUNTERS if n in mapped]
        if not names:
            continue
        if measurement is None or measurement.power_w is None or "power_w" not in mapped:
            return None
        if getattr(meter.driver, "derives_power", False):  # it could differ only by its lag
            return None
        for name in names:
            if (value_wh := getattr(measurement, name)) is None:
                return None
            counters_wh.append(COUNTERS[name] * value_wh)
        power_w += (own_w := measurement.power_w)
        uncounted = "reverse_wh" if own_w > 0 else "forward_wh"
        countable_w += 0 if names == [uncounted] else own_w
        resolution_wh += meter.bounds.resolution_wh
        share = 0 if meter.settings.role == "grid" else _SLACK_SHARE
        slack_w += max(_SLACK_W, share * meter.rated_w)
        slack_wh += 2 * meter.rated_w * early_s / 3600
    if not counters_wh:
        return None
    return Sample(power_w, countable_w, tuple(counters_wh), resolution_wh, slack_w, slack_wh)
