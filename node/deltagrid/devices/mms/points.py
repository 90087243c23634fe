"""Where a data object keeps its value, and what that is worth in W, Wh or percent."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

from ...iec61850.binding import Client, Dbpos, Iec61850Error, Quality, Value

__all__ = ["Point", "Quantity", "Scaling", "find_point", "read_scaling"]

Quantity = Literal["power", "energy", "percent", "position", "voltage", "current", "temperature"]

_HOLDERS = ("mag", "cVal.mag", "instMag", "instCVal.mag", "mxVal")
_NUMBERS = {
    "MX": tuple(f"{holder}.{leaf}" for holder in _HOLDERS for leaf in "fi"),
    "ST": ("actVal", "stVal"),
}
_POSITIONS = {"ST": ("stVal",)}
# By SIUnit: W, Watts; Wh, J; V; A; °C. Both 0 and 1 mean that none is stated.
_UNITS: dict[Quantity, dict[int, Fraction]] = {
    "power": dict.fromkeys((0, 1, 38, 62), Fraction(1)),
    "energy": dict.fromkeys((0, 1, 72), Fraction(1)) | {31: Fraction(1, 3600)},
    "voltage": dict.fromkeys((0, 1, 29), Fraction(1)),
    "current": dict.fromkeys((0, 1, 5), Fraction(1)),
    "temperature": dict.fromkeys((0, 1, 23), Fraction(1)),
}
_MAX_EXPONENT = 24
_ABSENT = ("no such object", "invalid address", "access not supported")
# Flags that disqualify a value even where the device leaves its validity good.
_UNUSABLE = int(
    Quality.QUESTIONABLE
    | Quality.FAILURE
    | Quality.OLD_DATA
    | Quality.SUBSTITUTED
    | Quality.TEST
    | Quality.OPERATOR_BLOCKED
)


class Scaling(NamedTuple):
    """The factors that turn a device's raw number into W, Wh or percent."""

    unit: Fraction  # W, Wh or percent in one unit of the device's
    pulse: Fraction  # units in one count
    factor: Fraction  # units in one step of an integer value, which starts at `offset`
    offset: Fraction


class Point(NamedTuple):
    """One value of a device: where it and its quality are, and how it is scaled."""

    reference: str
    fc: str
    value: str  # the reference of the attribute that holds it
    quality: str | None
    step: Fraction = Fraction(1)
    offset: float = 0.0

    def number(self, leaves: Mapping[str, Value]) -> float | None:
        value = self._usable(leaves)
        if not isinstance(value, int | float):
            return None
        number = value * self.step.numerator / self.step.denominator + self.offset
        return number if math.isfinite(number) else None

    def closed(self, leaves: Mapping[str, Value]) -> bool | None:
        value = self._usable(leaves)
        if isinstance(value, Dbpos):
            return {Dbpos.ON: True, Dbpos.OFF: False}.get(value)
        return value if isinstance(value, bool) else None

    def _usable(self, leaves: Mapping[str, Value]) -> Value:
        quality = leaves.get(self.quality) if self.quality else 0
        good = isinstance(quality, int) and not int(quality) & _UNUSABLE
        return leaves.get(self.value) if good else None


def find_point(client: Client, reference: str, quantity: Quantity, scale: float | None) -> Point:
    """Find the attribute that holds a data object's value, and its scale.

    Raises Iec61850Error, naming the reference, if the device has no such value.
    """
    is_position, exists = quantity == "position", False
    for fc, paths in (_POSITIONS if is_position else _NUMBERS).items():
        leaves = _leaves_if_any(client, reference, fc)
        exists = exists or bool(leaves)
        value = next((leaf for path in paths if (leaf := f"{reference}.{path}") in leaves), None)
        if value is None or (client.type_of(value, fc).type in ("BOOLEAN", "Dbpos")) != is_position:
            continue
        point = Point(reference, fc, value, q if (q := f"{reference}.q") in leaves else None)
        if is_position:
            return point
        unit, pulse, factor, offset = read_scaling(client, reference, quantity, scale)
        if value.endswith(".i"):
            return point._replace(step=unit * factor, offset=float(unit * offset))
        return point._replace(step=unit * pulse if value.endswith(".actVal") else unit)
    wanted = "a position (DPC, SPC, DPS or SPS)" if is_position else "a measured value or a counter"
    exists = exists or bool(_leaves_if_any(client, reference, "MX"))
    raise Iec61850Error(reference, f"is not {wanted}" if exists else "no such object")


def read_scaling(
    client: Client, reference: str, quantity: Quantity, scale: float | None
) -> Scaling:
    """Read a data object's scaling. A `scale` replaces the unit and multiplier that it declares."""
    leaves = _leaves_if_any(client, reference, "CF")

    def stated(path: str) -> Fraction:
        value = leaves.get(f"{reference}.{path}", 0)
        if not isinstance(value, int | float) or not math.isfinite(value):
            raise Iec61850Error(f"{reference}.{path}", "is not a number")
        return Fraction(f"{value:.7g}")  # 0.001 as it was meant, not as FLOAT32 holds it

    if scale is None:
        si_unit, exponent = int(stated("units.SIUnit")), int(stated("units.multiplier"))
        base = _UNITS[quantity].get(si_unit) if quantity in _UNITS else Fraction(1)
        if base is None or abs(exponent) > _MAX_EXPONENT:
            declared = f"SIUnit {si_unit}, multiplier {exponent}"
            cause = f"is not in a unit of {quantity} ({declared}); map another, or give a scale"
            raise Iec61850Error(reference, cause)
        unit = base * Fraction(10) ** exponent
    else:
        unit = Fraction(str(scale))
    # A factor of zero is one that nobody has set.
    pulse, factor = (stated(path) or Fraction(1) for path in ("pulsQty", "sVC.scaleFactor"))
    return Scaling(unit, pulse, factor, stated("sVC.offset"))


def _leaves_if_any(client: Client, reference: str, fc: str) -> dict[str, Value]:
    try:
        return client.read_leaves(reference, fc)
    except Iec61850Error as error:
        if error.cause not in _ABSENT:
            raise
        return {}
