"""DataTypeTemplates: the types from which logical nodes get their data objects."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, cast

from ...model.wording import quoted, suggestion
from ..model import Attribute, DataObject
from .document import Element
from .values import BASIC_TYPES, read_value

__all__ = ["Parts", "Templates"]

_MAX_DEPTH = 12
_MAX_ARRAY = 65_535
_MEMBERS = {"LNodeType": ("DO",), "DOType": ("SDO", "DA"), "DAType": ("BDA",)}
_CONSTRAINTS = "ST MX CO SP SG SE SV CF DC EX SR OR BL"

_Triggers = frozenset[str]


class Parts(NamedTuple):
    """The members of a type, with its size and depth once it is expanded."""

    items: tuple[DataObject | Attribute, ...]
    size: int  # in attributes, with every type and array expanded
    depth: int


class Templates:
    """The types of one SCL file.

    Each type is built once and shared, so a small file cannot expand into a large one.
    """

    def __init__(self, root: Element) -> None:
        self._types = {
            (element.tag, element.get("id"), element.get("iedType")): element
            for section in root.all("DataTypeTemplates")
            for element in section.children
        }
        self._by_id = {key[:2]: element for key, element in self._types.items()}
        self._built: dict[tuple[int, str, _Triggers, str], Parts] = {}
        self._enums: dict[int, tuple[tuple[int, str], ...]] = {}
        self._building: list[int] = []
        self._ied_type = ""

    def of_node(self, node: Element, ied: Element) -> Parts:
        # In edition 1, types of different products may share an id.
        shared_ids = len(self._by_id) < len(self._types)
        self._ied_type = ied.get("type") if shared_ids else ""
        return self._parts(node, self._find(node, "LNodeType", "lnType"))

    def _find(self, user: Element, tag: str, key: str = "type") -> Element:
        name = user.get(key)
        found = self._types.get((tag, name, self._ied_type)) or self._by_id.get((tag, name))
        if found is None:
            raise user.error(f"there is no {tag} {quoted(name)}" if name else f"{key} is missing")
        return found

    def _parts(
        self, user: Element, template: Element, fc: str = "", triggers: _Triggers = frozenset()
    ) -> Parts:
        """Build the members of a type. Those of a Struct take its `fc` and `triggers`."""
        key = (id(template), fc, triggers, self._ied_type)
        if key not in self._built:
            if id(template) in self._building:
                raise user.error(f"the {template.tag} {quoted(template.get('id'))} contains itself")
            if len(self._building) >= _MAX_DEPTH:
                raise user.error(f"types are nested over {_MAX_DEPTH} deep")
            self._building.append(id(template))
            members = template.all(*_MEMBERS[template.tag])
            _check_unique(members)
            sizes = {m.name(): value.text for m in members for value in m.all("Val")}
            parts = [self._member(member, fc, triggers, sizes) for member in members]
            self._building.pop()
            self._built[key] = Parts(
                tuple(item for part in parts for item in part.items),
                sum(part.size for part in parts),
                1 + max((part.depth for part in parts), default=0),
            )
        if self._built[key].depth > _MAX_DEPTH:
            raise user.error(f"types are nested over {_MAX_DEPTH} deep")
        return self._built[key]

    def _member(
        self, element: Element, fc: str, triggers: _Triggers, sizes: dict[str, str]
    ) -> Parts:
        if element.tag in ("DA", "BDA"):
            triggers |= {key for key in ("dchg", "qchg", "dupd") if element.flag(key)}
            count = _count(element, sizes)
            return self._attribute(element, fc or element.get("fc"), triggers, count)
        template = self._find(element, "DOType")
        inner = self._parts(element, template)
        if element.get("count") not in ("", "0"):
            return Parts((), 0, 0)  # the model has no arrays of data objects, such as harmonics
        data = DataObject(element.name(), template.name("cdc"), inner.items, element.get("desc"))
        return Parts((data,), inner.size + 1, inner.depth)

    def _attribute(self, element: Element, fc: str, triggers: _Triggers, count: int) -> Parts:
        kind = element.get("bType")
        if kind not in BASIC_TYPES:
            raise element.error(f"bType {quoted(kind)} is unknown{suggestion(kind, BASIC_TYPES)}")
        if fc not in _CONSTRAINTS.split():
            raise element.error(f"fc must be one of {_CONSTRAINTS}, not {quoted(fc)}")
        inner = Parts((), 0, 0)
        if kind == "Struct":
            inner = self._parts(element, self._find(element, "DAType"), fc, triggers)
            if not inner.items:
                raise element.error(f"the DAType {quoted(element.get('type'))} is empty")
        attribute = Attribute(
            element.name(),
            kind,
            fc,
            cast(tuple[Attribute, ...], inner.items),
            triggers=triggers,
            enum=self._enum(self._find(element, "EnumType")) if kind == "Enum" else (),
            count=count,
        )
        attribute = replace(attribute, value=read_value(element, attribute))
        return Parts((attribute,), (inner.size + 1) * max(attribute.count, 1), inner.depth)

    def _enum(self, template: Element) -> tuple[tuple[int, str], ...]:
        if id(template) not in self._enums:
            self._enums[id(template)] = tuple(
                (_ordinal(entry), entry.text) for entry in template.all("EnumVal")
            )
        return self._enums[id(template)]


def _count(element: Element, sizes: dict[str, str]) -> int:
    # Edition 2 may name the attribute that holds the size, such as maxPts.
    if (name := element.get("count"))[:1].isalpha():
        element = replace(element, attributes={**element.attributes, "count": sizes.get(name, "1")})
    return element.number("count", 0, _MAX_ARRAY)


def _ordinal(entry: Element) -> int:
    text = entry.get("ord")
    digits = text.removeprefix("-")
    if not (digits.isascii() and digits.isdigit() and len(digits) < 10):
        raise entry.error(f"ord must be a whole number, not {quoted(text)}")
    return int(text)


def _check_unique(members: Iterable[Element]) -> None:
    seen = set()
    for member in members:
        # A setting appears twice under one name, as SG and as SE.
        if (key := (member.name(), member.get("fc"))) in seen:
            raise member.error("appears twice in its type")
        seen.add(key)
