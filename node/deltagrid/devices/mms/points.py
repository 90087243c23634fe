"""Where a data object keeps its value, and what that is worth in W, Wh or percent."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Literal, NamedTuple

from deltagrid_chaincode.unpacking import unpacks_through

from ...iec61850.binding import Client, Dbpos, Iec61850Error, Quality, Value
from ...iec61850.model import Attribute

__all__ = [
    "POSITION_FIELDS",
    "Point",
    "Quantity",
    "Scaling",
    "as_position",
    "find_point",
    "is_usable",
    "read_scaling",
]

Quantity = Literal["power", "energy", "percent", "position", "voltage", "current", "temperature"]

POSITION_FIELDS = ("closed", "ready")  # of Measurement

_INSTANTANEOUS = ("instMag", "instCVal")  # mag and cVal move only in steps of their deadband
_HOLDERS = ("instMag", "instCVal.mag", "mag", "cVal.mag", "mxVal")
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


@unpacks_through("offset")
class Point(NamedTuple):
    """One value of a device: where it and its quality are, and how it is scaled."""

    reference: str
    fc: str
    value: str  # the reference of the attribute that holds it
    quality: str | None
    step: Fraction = Fraction(1)
    offset: float = 0.0
    deadbanded: "Point | None" = None  # the counterpart of an instantaneous value

    @property
    def is_instantaneous(self) -> bool:
        return self.value.removeprefix(f"{self.reference}.").startswith(_INSTANTANEOUS)

    @property
    def leaves(self) -> tuple[str, ...]:
        """The attributes that must be read."""
        spare = self.deadbanded.value if self.deadbanded else None
        return tuple(filter(None, (self.value, self.quality, spare)))

    def number(self, leaves: Mapping[str, Value]) -> float | None:
        value = self._usable(leaves)
        if isinstance(value, bool) or not isinstance(value, int | float):
            return None
        number = value * self.step.numerator / self.step.denominator + self.offset
        return number if math.isfinite(number) else None

    def closed(self, leaves: Mapping[str, Value]) -> bool | None:
        return as_position(self._usable(leaves))

    def _usable(self, leaves: Mapping[str, Value]) -> Value:
        quality = leaves.get(self.quality) if self.quality else 0
        return leaves.get(self.value) if is_usable(quality) else None


def is_usable(quality: Value) -> bool:
    """Whether a value of this quality may be billed, or acted on."""
    return isinstance(quality, int) and not int(quality) & _UNUSABLE


def as_position(value: Value) -> bool | None:
    """Whether a status says on. None if it is between its positions, or is no position."""
    if isinstance(value, Dbpos):
        return {Dbpos.ON: True, Dbpos.OFF: False}.get(value)
    return value if isinstance(value, bool) else None


def find_point(client: Client, reference: str, quantity: Quantity, scale: float | None) -> Point:
    """Find the attribute that holds a data object's value, and its scale.

    Raises Iec61850Error, naming the reference, if the device has no such value.
    """
    is_position, exists = quantity == "position", False
    for fc, paths in (_POSITIONS if is_position else _NUMBERS).items():
        types = _types_if_any(client, reference, fc)
        exists = exists or bool(types)
        values = [leaf for path in paths if (leaf := f"{reference}.{path}") in types]
        if not values or (types[values[0]] in ("BOOLEAN", "Dbpos")) != is_position:
            continue
        quality = q if (q := f"{reference}.q") in types else None
        points = [Point(reference, fc, value, quality) for value in values]
        if is_position:
            return points[0]
        scaling = read_scaling(client, reference, quantity, scale)
        best, *others = (_scaled(point, scaling) for point in points)
        steadier = (other for other in others if not other.is_instantaneous)
        return best._replace(deadbanded=next(steadier, None)) if best.is_instantaneous else best
    wanted = "a position (DPC, SPC, DPS or SPS)" if is_position else "a measured value or a counter"
    exists = exists or bool(_types_if_any(client, reference, "MX"))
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


def _scaled(point: Point, scaling: Scaling) -> Point:
    unit, pulse, factor, offset = scaling
    if point.value.endswith(".i"):
        return point._replace(step=unit * factor, offset=float(unit * offset))
    return point._replace(step=unit * pulse if point.value.endswith(".actVal") else unit)


def _types_if_any(client: Client, reference: str, fc: str) -> dict[str, str]:
    """The type of each basic attribute of a data object, by reference."""

    def walk(name: str, attribute: Attribute) -> Iterator[tuple[str, str]]:
        if attribute.count or not attribute.children:
            yield name, attribute.type
        else:
            for child in attribute.children:
                yield from walk(f"{name}.{child.name}", child)

    try:
        return dict(walk(reference, client.type_of(reference, fc)))
    except Iec61850Error as error:
        if error.cause not in _ABSENT:
            raise
        return {}


def _leaves_if_any(client: Client, reference: str, fc: str) -> dict[str, Value]:
    try:
        return client.read_leaves(reference, fc)
    except Iec61850Error as error:
        if error.cause not in _ABSENT:
            raise
        return {}
