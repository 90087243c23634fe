"""The types that a server declares, and naming a value's parts by them."""

from dataclasses import replace

from ..model import Attribute
from ._library import lib
from .values import Value

__all__ = ["attribute_from", "name_leaves"]

_ARRAY, _STRUCTURE, _BITS, _INTEGER, _UNSIGNED, _FLOAT, _OCTETS, _VISIBLE = 0, 1, 3, 4, 5, 6, 7, 8
_UNSIZED = {2: "BOOLEAN", 10: "EntryTime", 13: "Unicode255", 14: "Timestamp"}
_BIT_STRINGS = {2: "Dbpos", 6: "TrgOps", 10: "OptFlds", 13: "Quality", 14: "Quality"}


def attribute_from(specification: int, name: str, fc: str) -> Attribute:
    """The attribute that an MMS type describes. An Enum comes as INT8, since MMS has no Enum."""
    kind = lib.MmsVariableSpecification_getType(specification)
    size = abs(lib.MmsVariableSpecification_getSize(specification))
    if kind == _ARRAY:
        element = lib.MmsVariableSpecification_getArrayElementSpecification(specification)
        return replace(attribute_from(element, name, fc), count=size)
    if kind != _STRUCTURE:
        return Attribute(name, _basic_type(kind, size, name), fc)
    children = []
    for index in range(size):
        child = lib.MmsVariableSpecification_getChildSpecificationByIndex(specification, index)
        child_name = (lib.MmsVariableSpecification_getName(child) or b"").decode(errors="replace")
        children.append(attribute_from(child, child_name, fc))
    return Attribute(name, "Struct", fc, tuple(children))


def _basic_type(kind: int, size: int, name: str) -> str:
    if kind == _BITS:
        return "Check" if name == "Check" else _BIT_STRINGS.get(size, "BitString")
    if kind == _INTEGER:
        return f"INT{_fitting(size, 8, 16, 32, 64, 128)}"
    if kind == _UNSIGNED:
        return f"INT{_fitting(size, 8, 16, 24, 32)}U"
    if kind == _FLOAT:
        return f"FLOAT{_fitting(size, 32, 64)}"
    if kind == _OCTETS:
        return {6: "Octet6", 8: "EntryID"}.get(size, "Octet64")
    if kind == _VISIBLE:
        return "Currency" if size == 3 else f"VisString{_fitting(size, 32, 64, 65, 129, 255)}"
    return _UNSIZED.get(kind, "Unknown")


def _fitting(size: int, *sizes: int) -> int:
    return next((fit for fit in sizes if fit >= size), sizes[-1])


def name_leaves(
    reference: str, attribute: Attribute, value: Value, leaves: dict[str, Value]
) -> None:
    """Add each basic attribute, or whole array, to `leaves`. What does not fit its type is None."""
    children = attribute.children
    if attribute.count or not children:
        leaves[reference] = value
        return
    if not isinstance(value, tuple) or len(value) != len(children):
        value = (None,) * len(children)
    for child, part in zip(children, value, strict=True):
        name_leaves(f"{reference}.{child.name}", child, part, leaves)
