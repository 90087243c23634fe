"""Passing a limit on the home's PV power to its inverters."""

from collections.abc import Sequence
from typing import Protocol

from ..model.measurement import Measurement
from .driver import Driver
from .settings import DeviceSettings

__all__ = ["lifts_by_rating", "limit_inverters"]


class _Inverter(Protocol):
    driver: Driver
    settings: DeviceSettings
    rated_w: float
    measurement: Measurement | None

    def want(self, power_w: float | None) -> None: ...


def limit_inverters(inverters: Sequence[_Inverter], limit_w: float | None) -> None:
    """Share a limit among the inverters that take one, less what the others give.

    Each keeps its present power and gets a part of the room, so a shaded one holds little back.
    """
    limited = [each for each in inverters if each.driver.commands_by]
    if limit_w is None:
        for inverter in limited:
            # Nothing confirms a message, and a lost one would leave the inverter limited for good.
            is_repeated = inverter.settings.mqtt and lifts_by_rating(inverter.settings)
            inverter.want(inverter.rated_w if is_repeated else None)
        return
    left_w = max(limit_w - sum(_power_w(each) for each in inverters if each not in limited), 0)
    powers_w, rated_w = [_power_w(each) for each in limited], sum(e.rated_w for e in limited)
    room_w = left_w - sum(powers_w)
    for inverter, power_w in zip(limited, powers_w, strict=True):
        part = inverter.rated_w / rated_w if room_w >= 0 else power_w / sum(powers_w)
        inverter.want(power_w + part * room_w)


def lifts_by_rating(settings: DeviceSettings) -> bool:
    """Whether a device is an inverter whose plain release would order 0 W, and so stop it."""
    if settings.role != "pv":
        return False
    if mms := settings.mms:
        return bool(mms.control) and mms.release is None and mms.release_w is None
    if modbus := settings.modbus:
        outputs = (modbus.set_point, modbus.switch)
        return any(each and "release" not in each.model_fields_set for each in outputs)
    return bool(settings.mqtt and settings.mqtt.release is None)


def _power_w(inverter: _Inverter) -> float:
    measured = inverter.measurement
    return max((measured and measured.power_w) or 0, 0)
