"""Reading a server's model.

MMS groups a logical node by functional constraint. This module groups it by data object again.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from ctypes import byref, c_int
from dataclasses import replace
from typing import Protocol

from ..model import (
    Attribute,
    DataObject,
    DataSet,
    GooseControl,
    Ied,
    LogicalDevice,
    LogicalNode,
    ReportControl,
)
from ._library import FCS, lib, take_strings
from ._link import Link
from .errors import Iec61850Error
from .values import Value

__all__ = ["browse"]

_BLOCK_FCS = {"RP", "BR", "GO", "LG", "US", "MS"}
_NODE_NAME = re.compile(r"(.*)([A-Z]{4})(\d*)")


class _Reader(Protocol):
    def type_of(self, reference: str, fc: str) -> Attribute: ...
    def read_leaves(self, reference: str, fc: str) -> dict[str, Value]: ...
    def members_of(self, data_set: str) -> tuple[tuple[str, str], ...]: ...


def browse(reader: _Reader, link: Link) -> Ied:
    code = c_int()
    with link.request("the server's directory") as handle:
        connection = lib.IedConnection_getMmsConnection(handle)
        listed = lib.MmsConnection_getDomainNames(connection, byref(code))
    domains = take_strings(listed)
    if code.value:
        raise Iec61850Error("the server's directory", link.lost or "not given")
    browser = _Browser(reader, link)
    devices = tuple(map(browser.device, domains))
    vendors = (a.value for r, a in Ied("", devices).leaves() if r.endswith(".vendor") and a.value)
    return Ied("", devices, manufacturer=str(next(vendors, "")))


class _Browser:
    def __init__(self, reader: _Reader, link: Link) -> None:
        self._reader = reader
        self._link = link

    def device(self, domain: str) -> LogicalDevice:
        variables, data_sets = (
            take_strings(self._link.call(domain, function, domain.encode()))
            for function in (
                lib.IedConnection_getLogicalDeviceVariables,
                lib.IedConnection_getLogicalDeviceDataSets,
            )
        )
        nodes: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for variable in variables:
            node, *path = variable.split("$")
            names = nodes[node]
            if len(path) == 2 and path[0] in FCS:
                names[path[0]].append(path[1])
        ordered = sorted(nodes, key=lambda node: node != "LLN0")
        built = tuple(self._node(domain, node, nodes[node], data_sets) for node in ordered)
        return LogicalDevice(domain, built)

    def _node(
        self, domain: str, name: str, names: Mapping[str, list[str]], data_sets: Iterable[str]
    ) -> LogicalNode:
        reference = f"{domain}/{name}"
        parts = []
        for fc in sorted(names.keys() - _BLOCK_FCS, key=FCS.__getitem__):
            values = self._values(reference, fc) if fc in ("CF", "DC") else {}
            for part in self._parts(reference, fc, names[fc]):
                if part.name != "SGCB":
                    parts.append(_with_values(reference, part, values))
        match = _NODE_NAME.fullmatch(name)
        prefix, ln_class, inst = match.groups() if match else ("", name, "")
        return LogicalNode(
            ln_class,
            inst,
            tuple(_data_object(same) for same in _by_name(parts)),
            prefix,
            data_sets=tuple(
                DataSet(own, self._reader.members_of(f"{reference}.{own}"))
                for node, _, own in (data_set.partition("$") for data_set in data_sets)
                if node == name
            ),
            reports=tuple(
                report
                for fc in ("RP", "BR")
                for report in _grouped([self._report(reference, n, fc) for n in names.get(fc, ())])
            ),
            gooses=tuple(self._goose(reference, block) for block in names.get("GO", ())),
        )

    def _parts(self, node: str, fc: str, names: Sequence[str]) -> Sequence[Attribute]:
        try:
            return self._reader.type_of(node, fc).children
        except Iec61850Error:  # too large for one message, on some devices
            return [self._reader.type_of(f"{node}.{name}", fc) for name in names]

    def _values(self, reference: str, fc: str) -> dict[str, Value]:
        try:
            return self._reader.read_leaves(reference, fc)
        except Iec61850Error:
            if self._link.lost:
                raise
            return {}

    def _block(self, node: str, name: str, fc: str) -> dict[str, Value]:
        leaves = self._values(f"{node}.{name}", fc)
        return {leaf.rpartition(".")[2]: value for leaf, value in leaves.items()}

    def _report(self, node: str, name: str, fc: str) -> ReportControl:
        block = self._block(node, name, fc)
        report_id = str(block.get("RptID") or "")
        return ReportControl(
            name,
            _data_set(block),
            buffered=fc == "BR",
            indexed=False,
            report_id="" if report_id == f"{node}${fc}${name}" else report_id,
            integrity_ms=_number(block, "IntgPd"),
            revision=_number(block, "ConfRev"),
        )

    def _goose(self, node: str, name: str) -> GooseControl:
        block = self._block(node, name, "GO")
        address = block.get("Addr")
        mac = address.hex("-").upper() if isinstance(address, bytes) else ""
        return GooseControl(
            name, _data_set(block), _number(block, "APPID"), mac, _number(block, "ConfRev")
        )


def _data_set(block: Mapping[str, Value]) -> str:
    return str(block.get("DatSet") or "").rpartition("$")[2]


def _number(block: Mapping[str, Value], name: str) -> int:
    value = block.get(name)
    return value if isinstance(value, int) else 0


def _grouped(blocks: Iterable[ReportControl]) -> list[ReportControl]:
    """Join report blocks of one data set, named name01, name02 and so on, into one."""
    groups: list[ReportControl] = []
    for block in sorted(blocks, key=lambda block: block.name):
        last = groups[-1] if groups else block
        follows = last.indexed and block.name == f"{last.name}{last.instances + 1:02}"
        if follows and block.data_set == last.data_set:
            groups[-1] = replace(last, instances=last.instances + 1)
        elif block.name.endswith("01"):
            groups.append(replace(block, name=block.name[:-2], indexed=True))
        else:
            groups.append(block)
    return groups


def _with_values(parent: str, attribute: Attribute, values: Mapping[str, Value]) -> Attribute:
    reference = f"{parent}.{attribute.name}"
    value = values.get(reference)
    if isinstance(value, int | float | str):
        return replace(attribute, value=value)
    children = tuple(_with_values(reference, child, values) for child in attribute.children)
    return replace(attribute, children=children)


def _by_name(parts: Iterable[Attribute]) -> Iterable[list[Attribute]]:
    named = defaultdict(list)
    for part in parts:
        named[part.name].append(part)
    return named.values()


def _data_object(parts: Sequence[Attribute]) -> DataObject:
    """Build a data object from its parts, one for each functional constraint."""
    children: list[DataObject | Attribute] = []
    for same in _by_name(child for part in parts for child in part.children):
        # MMS does not tell a nested data object from a Struct, but only the first has a quality.
        if not same[0].count and any(c.name == "q" for part in same for c in part.children):
            children.append(_data_object(same))
        else:
            children.extend(same)
    described = (c.value for c in children if isinstance(c, Attribute) and c.name == "d")
    return DataObject(parts[0].name, "", tuple(children), str(next(described, None) or ""))
