"""The registers of P1 and SML meters, which both name by OBIS codes (IEC 62056-61)."""

import re
from collections.abc import Mapping
from decimal import Decimal

from ...model.measurement import Measurement
from .telegram import TelegramError

__all__ = ["Registers", "measure", "resolution_wh", "unit_of"]

Registers = Mapping[str, Decimal]
"""Values in Wh, W, A and V, by short codes such as "1.8.0"."""

_UNITS = {
    "Wh": re.compile(r"[12]\.8\.\d"),
    "W": re.compile(r"(1|2|15|16|[246][12]|[357]6)\.7\.0"),
    "A": re.compile(r"[357]1\.7\.0"),
    "V": re.compile(r"[357]2\.7\.0"),
}
_PHASES = (20, 40, 60)  # added to a quantity's number, such as 1 for import, 11 for current
_NOMINAL_V = 230
_LEAST_V = 90


def unit_of(code: str) -> str | None:
    """The unit of a register that the node uses. None for any other."""
    return next((unit for unit, codes in _UNITS.items() if codes.fullmatch(code)), None)


def measure(registers: Registers) -> Measurement:
    """The counters, the signed power and the highest import current. Raises TelegramError."""
    forward_wh, reverse_wh = _counter_wh(registers, 1), _counter_wh(registers, 2)
    if forward_wh is None and reverse_wh is None:
        raise TelegramError("holds no counter of electrical energy")
    power_w = _power_w(registers, 0)
    return Measurement(power_w, forward_wh, reverse_wh, current_a=_current_a(registers, power_w))


def resolution_wh(registers: Registers) -> float:
    """The step of the coarsest counter: one unit of its last digit, which `Decimal` keeps."""
    counters = (value for code, value in registers.items() if unit_of(code) == "Wh")
    return max((10.0 ** int(value.as_tuple().exponent) for value in counters), default=1)


def _counter_wh(registers: Registers, direction: int) -> float | None:
    """A direction's total register, or else the sum of its tariffs."""
    codes = [code for tariff in range(10) if (code := f"{direction}.8.{tariff}") in registers]
    if negative := [code for code in codes if registers[code] < 0]:
        raise TelegramError(f"has a negative counter in {negative[0]}")
    if not codes:
        return None
    return float(registers.get(f"{direction}.8.0") or sum(registers[code] for code in codes))


def _power_w(registers: Registers, phase: int) -> float | None:
    net, imported, exported = (registers.get(f"{phase + kind}.7.0") for kind in (16, 1, 2))
    if net is not None:
        return float(net)
    return None if imported is None else float(imported - abs(exported or Decimal(0)))


def _current_a(registers: Registers, total_w: float | None) -> float | None:
    """The highest import current. A current of unknown direction counts, to be safe."""
    phases = [p for p in _PHASES if any(f"{p + kind}.7.0" in registers for kind in (1, 11, 16))]
    currents_a = []
    for phase in phases:
        power_w = _power_w(registers, phase)
        if power_w is None and len(phases) == 1:
            power_w = total_w
        # DSMR cuts currents to whole amperes, so the power can tell more.
        volts = float(registers.get(f"{phase + 12}.7.0", 0))
        least_a = (power_w or 0) / (volts if volts >= _LEAST_V else _NOMINAL_V)
        shown_a = float(registers.get(f"{phase + 11}.7.0", 0))
        currents_a.append(0.0 if least_a < 0 else max(shown_a, round(least_a, 2)))
    return max(currents_a, default=None)
