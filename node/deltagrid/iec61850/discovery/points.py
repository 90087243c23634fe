"""Data objects, told apart by their attributes."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..model import Attribute, DataObject, Ied, LogicalNode

__all__ = ["Point", "find_points", "points_of"]

_REFERENCE = re.compile(r"\w+/[A-Za-z]\w*(\.[A-Za-z]\w*)+", re.ASCII)
_MAX_REFERENCE_CHARACTERS = 129
_MAX_EXPONENT = 24
_HOLDERS = ("instMag", "instCVal.mag", "mag", "cVal.mag")
_READINGS = ("actVal", *(f"{holder}.{leaf}" for holder in _HOLDERS for leaf in "fi"))


class Point(NamedTuple):
    """A data object with its reference."""

    reference: str
    data: DataObject

    def attribute(self, path: str) -> Attribute | None:
        item = _descend(self.data.children, path)
        return item if isinstance(item, Attribute) else None

    def first(self, *paths: str) -> str | None:
        """The first of these attributes that it has."""
        return next((path for path in paths if self.attribute(path)), None)

    def number(self, path: str) -> float | None:
        attribute = self.attribute(path)
        value = attribute.value if attribute else None
        return value if isinstance(value, int | float) and math.isfinite(value) else None

    @property
    def reading(self) -> str | None:
        """The attribute that a node reads for a measured value or a count."""
        return self.first(*_READINGS)

    @property
    def readings(self) -> list[str]:
        """Every attribute that shows the measured value or the count."""
        return [path for path in _READINGS if self.attribute(path)]

    @property
    def is_position(self) -> bool:
        status = self.attribute("stVal")
        return status is not None and status.type in ("Dbpos", "BOOLEAN")

    @property
    def takes_orders(self) -> bool:
        """Whether it can be commanded. Some files give only a control model, and no Oper."""
        model = self.number("ctlModel")
        return bool(self.attribute("Oper") if model is None else model)

    @property
    def declares_unit(self) -> bool:
        return bool(self.number("units.SIUnit"))

    @property
    def multiplier(self) -> float:
        exponent = self.number("units.multiplier") or 0
        return math.pow(10, max(-_MAX_EXPONENT, min(exponent, _MAX_EXPONENT)))


def find_points(domain: str, nodes: Iterable[LogicalNode], *names: str) -> Iterator[Point]:
    """Those of the objects that exist, in the order of `names`, which are like `MMXU.W.phsA`.

    One whose reference a node could not use is left out.
    """
    for name in names:
        ln_class, _, path = name.partition(".")
        for node in nodes:
            data = _descend(node.objects, path) if node.ln_class == ln_class else None
            reference = f"{domain}/{node.name}.{path}"
            usable = len(reference) <= _MAX_REFERENCE_CHARACTERS and _REFERENCE.fullmatch(reference)
            if isinstance(data, DataObject) and usable:
                yield Point(reference, data)


def points_of(ied: Ied) -> dict[str, Point]:
    """Every data object, nested ones too, by its reference."""
    points = {}
    pending: list[tuple[str, Iterable[DataObject | Attribute]]] = [
        (f"{ied.name}{device.inst}/{node.name}", node.objects)
        for device in ied.devices
        for node in device.nodes
    ]
    while pending:
        parent, items = pending.pop()
        for item in items:
            if isinstance(item, DataObject):
                reference = f"{parent}.{item.name}"
                points[reference] = Point(reference, item)
                pending.append((reference, item.children))
    return points


def _descend(items: Iterable[DataObject | Attribute], path: str) -> DataObject | Attribute | None:
    name, _, rest = path.partition(".")
    item = next((item for item in items if item.name == name), None)
    return _descend(item.children, rest) if item and rest else item
