"""A SunSpec device in one of the home's roles."""

import math

from ...model.measurement import Measurement, Role
from ..driver import DeviceError
from .link import Link
from .settings import ModbusSettings
from .sunspec_chain import Block, Chain
from .sunspec_models import BATTERIES, INVERTERS, LIMITS, METERS, RATINGS, STORAGE

__all__ = ["SunSpec"]

_MAX_WORD = 0xFFFE  # 0xFFFF is "not implemented"


class SunSpec:
    """Reads a SunSpec inverter, meter or battery, and can limit an inverter's power."""

    reads_by = "SunSpec polling"

    def __init__(self, settings: ModbusSettings, link: Link, role: Role) -> None:
        self._settings = settings
        self._link = link
        self._role = role
        self._chain = Chain(link, settings.base_address)
        self._meter = settings.meter or (None if role in ("pv", "battery") else 1)
        fields = {"power_w"}
        if self._meter or role == "pv":
            fields.add("forward_wh")
        if self._meter and role in ("grid", "battery"):
            fields.add("reverse_wh")
        if role == "battery":
            fields.add("state_of_charge")
        self.mapped = self._fields = frozenset(fields)
        self._counting: set[str] = set()
        self.commands_by = "SunSpec power limit" if settings.control and role == "pv" else None

    def read(self) -> Measurement:
        if self._role == "battery":
            found = self._read_battery()
        else:
            found = self._read_meter(self._meter) if self._meter else self._read_inverter()
        self._map_counters(found)
        if self._settings.invert != self._settings.invert_power:
            return found._replace(power_w=_negated(found.power_w))
        return found

    def command(self, power_w: float, duration_s: float) -> None:
        """Limit production, as a share of the inverter's maximum."""
        ratings = self._chain.read(RATINGS)
        if ratings is None or not (max_w := ratings.value("WMax")):
            raise self._chain.lacks("maximum power (WMax in model 121)")
        limits = self._limits()
        if (factor := limits.points["WMaxLimPct"].factor(limits.words)) is None:
            raise DeviceError(f"{self._link.name} has no scale factor for its power limit")
        # The timer goes first, so that no limit is ever in force without it. 0 would mean never.
        if limits.value("WMaxLimPct_RvrtTms") is None:
            self.commands_by = "SunSpec power limit (no revert timer)"
        else:
            self._write(limits, "WMaxLimPct_RvrtTms", math.ceil(duration_s))
        percent = min(max(100 * power_w / max_w, 0), 100)
        self._write(limits, "WMaxLimPct", round(percent / factor))
        self._enable(limits, True)

    def release(self) -> None:
        self._enable(self._limits(), False)

    def _map_counters(self, found: Measurement) -> None:
        """Leave a counter out of `mapped` until it has counted something.

        A home that never exports keeps that counter at 0, and metering must not wait for it.
        """
        counters = {"forward_wh", "reverse_wh"}
        self._counting |= {name for name in counters if getattr(found, name) is not None}
        if self._counting:  # both at 0 is more likely a meter that is starting
            self.mapped = self._fields - (counters - self._counting)

    def _read_inverter(self) -> Measurement:
        if (inverter := self._chain.read(INVERTERS)) is None:
            raise self._chain.lacks("inverter (models 101-103, 111-113)")
        return Measurement(power_w=inverter.value("W"), forward_wh=inverter.value("WH"))

    def _read_meter(self, number: int) -> Measurement:
        if (meter := self._chain.read(METERS, number)) is None:
            raise self._chain.lacks(f"meter {number} (models 201-204, 211-214)")
        power_w = meter.value("W")
        forward_wh, reverse_wh = meter.value("TotWhImp"), meter.value("TotWhExp")
        if self._role == "pv":  # production is an export
            power_w = _negated(power_w)
        if (self._role == "pv") != self._settings.invert:
            forward_wh, reverse_wh = reverse_wh, forward_wh
        counts_reverse = "reverse_wh" in self._fields
        return Measurement(power_w, forward_wh, reverse_wh if counts_reverse else None)

    def _read_battery(self) -> Measurement:
        battery = self._chain.read(BATTERIES)
        percent = battery.value("SoC") if battery else None
        storage = self._chain.read(STORAGE) if percent is None else None
        if storage:
            percent = storage.value("ChaState")
        charge = None if percent is None else percent / 100
        if self._meter:
            return self._read_meter(self._meter)._replace(state_of_charge=charge)
        if not (battery or storage):
            raise self._chain.lacks("storage (models 124, 802)")
        # Model 124 has no power, and a hybrid inverter's own includes its panels'.
        power_w = _negated(battery.value("W")) if battery else None
        return Measurement(power_w=power_w, state_of_charge=charge)

    def _limits(self) -> Block:
        limits = self._chain.read(LIMITS)
        if limits is None or len(limits.words) < limits.points["WMaxLim_Ena"].end:
            raise self._chain.lacks("power limit (model 123)")
        return limits

    def _enable(self, limits: Block, enabled: bool) -> None:
        self._write(limits, "WMaxLim_Ena", int(enabled))
        if self._limits().value("WMaxLim_Ena") != int(enabled):
            raise DeviceError(
                f"{self._link.name} did not {'apply' if enabled else 'lift'} its power limit; "
                "is control over Modbus allowed in its settings?"
            )

    def _write(self, block: Block, name: str, value: int) -> None:
        self._link.write(block.address + block.points[name].offset, [min(value, _MAX_WORD)])


def _negated(value: float | None) -> float | None:
    return None if value is None else 0.0 - value
