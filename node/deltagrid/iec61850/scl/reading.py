"""The IEDs that an SCL file describes."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.wording import quoted, suggestion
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
from .access import read_dynamic_data_sets, read_selectors
from .document import Element, SclError, load_document
from .templates import Templates
from .values import read_value

__all__ = ["read_ied", "read_scl"]

_MAX_ATTRIBUTES = 500_000  # of one IED; a large relay has some 20,000
_MAX_LISTED = 20
_MAX_INSTANCES = 99  # of a report block, whose names end with two digits
_MMS_PORT = "102"
_DEFAULT_MAC = "01:0c:cd:01:00:00"  # an ICD has no addresses yet
_PATH = re.compile(r"[\w.()]{0,128}", re.ASCII)


def read_scl(path: Path) -> list[Ied]:
    """Every IED that has a server, in the file's order.

    `host` is HOST:PORT where the file gives a port other than 102. An IED that uses `ldName` comes
    as it would over MMS: without a name, and with whole domain names.
    """
    with _naming(path):
        root = load_document(path)
        templates = Templates(root)
        return [_IedReader(root, ied, templates).read() for ied in _servers(root).values()]


def read_ied(path: Path, name: str | None = None) -> Ied:
    """The IED of this name, or the only one. Mistakes in the others do not matter."""
    with _naming(path):
        root = load_document(path)
        servers = _servers(root)
        listed = ", ".join([*servers][:_MAX_LISTED]) + ", ..." * (len(servers) > _MAX_LISTED)
        if name is None and len(servers) > 1:
            raise SclError(f"has {len(servers)} IEDs; choose one with --ied: {listed}")
        if name is not None and name not in servers:
            advice = suggestion(name, servers) or f"; it has {listed}"
            raise SclError(f"has no IED {quoted(name)} with a server{advice}")
        return _IedReader(root, servers[name or next(iter(servers))], Templates(root)).read()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except SclError as error:
        raise InputError(f"{path}: {error}") from None


def _devices(ied: Element) -> list[Element]:
    return list(ied.below("AccessPoint", "Server", "LDevice"))


def _servers(root: Element) -> dict[str, Element]:
    ieds = [ied for ied in root.all("IED") if _devices(ied)]
    if not ieds:
        raise root.error("has no IED with a Server and an LDevice")
    _check_unique((ied.name(), ied) for ied in ieds)
    return {ied.name(): ied for ied in ieds}


def _check_unique(named: Iterable[tuple[str, Element]]) -> None:
    lines: dict[str, int] = {}
    for name, element in named:
        if name in lines:
            raise element.error(f"the name {name} is already used on line {lines[name]}")
        lines[name] = element.line


def _node_name(element: Element, inst_key: str = "inst") -> str:
    prefix, inst = element.name("prefix", optional=True), element.name(inst_key, optional=True)
    return f"{prefix}{element.name('lnClass')}{inst}"


def _parameters(holder: Element) -> dict[str, Element]:
    return {parameter.get("type"): parameter for parameter in holder.below("Address", "P")}


def _host(address: dict[str, str]) -> str:
    host, port = address.get("IP", ""), address.get("MMS-Port") or _MMS_PORT
    return f"{host}:{port}" if host and port != _MMS_PORT else host


class _IedReader:
    def __init__(self, root: Element, ied: Element, templates: Templates) -> None:
        self._ied = ied
        self._templates = templates
        self._size = 0
        points = root.below("Communication", "SubNetwork", "ConnectedAP")
        serving = {p.get("name") for p in ied.all("AccessPoint") if p.all("Server")}
        self._points = sorted(
            (point for point in points if point.get("iedName") == ied.name()),
            key=lambda point: point.get("apName") not in serving,
        )
        self._goose_addresses = {
            (gse.get("ldInst"), gse.get("cbName")): _parameters(gse)
            for point in reversed(self._points)
            for gse in point.all("GSE")
        }
        devices = _devices(ied)
        _check_unique((device.name("inst"), device) for device in devices)
        self._name = "" if any(device.get("ldName") for device in devices) else ied.name()
        self._insts = {device.name("inst"): self._inst(device) for device in devices}
        _check_unique((self._inst(device), device) for device in devices)

    def read(self) -> Ied:
        devices = tuple(self._device(device) for device in _devices(self._ied))
        addresses = [
            {kind: element.text for kind, element in _parameters(point).items()}
            for point in self._points
        ]
        # An ICD file may give selectors and no IP address yet.
        address = next((a for a in addresses if a.get("IP")), addresses[0] if addresses else {})
        return Ied(
            self._name,
            devices,
            self._ied.get("manufacturer"),
            _host(address),
            read_selectors(address),
            read_dynamic_data_sets(self._ied),
        )

    def _inst(self, device: Element) -> str:
        if self._name:
            return device.name("inst")
        return device.name("ldName", optional=True) or self._ied.name() + device.name("inst")

    def _device(self, device: Element) -> LogicalDevice:
        elements = device.all("LN0", "LN")
        _check_unique((_node_name(element), element) for element in elements)
        nodes = tuple(self._node(element, device.name("inst")) for element in elements)
        return LogicalDevice(self._inst(device), nodes, device.get("desc"))

    def _node(self, element: Element, inst: str) -> LogicalNode:
        parts = self._templates.of_node(element, self._ied)
        self._size += parts.size
        if self._size > _MAX_ATTRIBUTES:
            raise element.error(f"the IED expands to over {_MAX_ATTRIBUTES} attributes")
        blocks = element.all("ReportControl")
        buffered = [block for block in blocks if block.flag("buffered")]
        unbuffered = [block for block in blocks if not block.flag("buffered")]
        # MMS serves each of these kinds under a name of its own.
        for kind in (element.all("DataSet"), element.all("GSEControl"), buffered, unbuffered):
            _check_unique((child.name(), child) for child in kind)
        data_sets = tuple(self._data_set(child, inst) for child in element.all("DataSet"))
        known = {data_set.name for data_set in data_sets}
        for block in element.all("ReportControl", "GSEControl"):
            if (name := block.get("datSet")) and name not in known:
                raise block.error(f"its logical node has no DataSet {quoted(name)}")
        gooses = (e for e in element.all("GSEControl") if e.get("type") in ("", "GOOSE"))
        return LogicalNode(
            element.name("lnClass"),
            element.name("inst", optional=True),
            _instantiate(parts.items, element),
            element.name("prefix", optional=True),
            element.get("desc"),
            data_sets,
            tuple(map(_report, blocks)),
            tuple(self._goose(block, inst) for block in gooses),
        )

    def _data_set(self, element: Element, own_inst: str) -> DataSet:
        members = []
        for entry in element.all("FCDA"):
            if not (entry.get("lnClass") or entry.get("doName")):
                continue  # edition 1 marks an unused place so
            inst = entry.name("ldInst", optional=True) or own_inst
            path = ".".join(filter(None, (entry.get("doName"), entry.get("daName"))))
            if not _PATH.fullmatch(path):
                raise entry.error(f"{quoted(path)} is not the name of an object or attribute")
            node = f"{self._insts.get(inst, inst)}/{_node_name(entry, 'lnInst')}"
            members.append((f"{node}.{path}" if path else node, entry.name("fc")))
        return DataSet(element.name(), tuple(members))

    def _goose(self, block: Element, inst: str) -> GooseControl:
        given = self._goose_addresses.get((inst, block.name()), {})
        address = {kind: element for kind, element in given.items() if element.text}
        app_id, mac = address.get("APPID"), address.get("MAC-Address")
        if app_id and not re.fullmatch("[0-9A-Fa-f]{1,4}", app_id.text):
            raise app_id.error(f"APPID must be 4 hexadecimal digits, not {quoted(app_id.text)}")
        if mac and not re.fullmatch("[0-9A-Fa-f]{2}([-:][0-9A-Fa-f]{2}){5}", mac.text):
            raise mac.error(f"MAC-Address must be like 01-0C-CD-01-00-01, not {quoted(mac.text)}")
        return GooseControl(
            block.name(),
            block.get("datSet"),
            int(app_id.text, 16) if app_id else 0,
            mac.text.lower().replace("-", ":") if mac else _DEFAULT_MAC,
            block.number("confRev", 1),
        )


def _report(block: Element) -> ReportControl:
    enabled = block.all("RptEnabled")
    return ReportControl(
        block.name(),
        block.get("datSet"),
        block.flag("buffered"),
        min(max(enabled[0].number("max", 1), 1), _MAX_INSTANCES) if enabled else 1,
        block.flag("indexed", True),
        block.get("rptID"),
        block.number("intgPd", 0),
        block.number("confRev", 1),
    )


def _instantiate(items: tuple[DataObject | Attribute, ...], holder: Element) -> tuple[Any, ...]:
    """The same items, with the values and descriptions of `holder`'s DOI, SDI and DAI."""
    result = list(items)
    places: dict[str, list[int]] = {}
    for place, item in enumerate(items):
        places.setdefault(item.name, []).append(place)
    instances = [e for e in holder.all("DOI", "SDI", "DAI") if not e.get("ix")]
    _check_unique((element.name(), element) for element in instances if element.tag != "DAI")
    for element in instances:
        name = element.name()
        if name not in places:
            raise element.error(f"its type has no such member{suggestion(name, places)}")
        for place in places.get(name, ()):
            item = result[place]
            item = replace(item, children=_instantiate(item.children, element))
            if isinstance(item, Attribute):
                result[place] = replace(item, value=read_value(element, item))
            else:
                result[place] = replace(item, description=element.get("desc") or item.description)
    return tuple(result)
