"""An IED's model as an ICD file of edition 2."""

import re
from collections import Counter
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from ..model import Attribute, DataObject, DataSet, Ied, LogicalNode, ReportControl
from .access import SELECTOR_TYPES
from .document import NAMESPACE
from .values import value_text

__all__ = ["write_scl"]

_ACCESS_POINT = "AP1"
_UNNAMED = "TEMPLATE"  # the standard's name for an IED that is not yet placed in a system
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_TYPE_ORDER = ("LNodeType", "DOType", "DAType", "EnumType")
_NODE_NAME = re.compile(r"(.*?)(LLN0|[A-Z]{4})([0-9]*)")
_SERVICES = (
    *("DynAssociation", "GetDirectory", "GetDataObjectDefinition", "DataObjectDirectory"),
    *("GetDataSetValue", "DataSetDirectory", "ReadWrite", "GetCBValues"),
)


def write_scl(ied: Ied) -> str:
    """The text of an ICD file for this IED, to be saved as UTF-8.

    Data objects need their `cdc`, which a model found over MMS lacks.
    """
    name = ied.name or _UNNAMED
    root = Element("SCL", xmlns=NAMESPACE, version="2007", revision="B", release="4")
    _add(root, "Header", id=name, toolID="deltagrid", nameStructure="IEDName")
    _write_communication(root, ied, name)
    element = _add(root, "IED", name=name, manufacturer=ied.manufacturer)
    _write_services(element, ied)
    server = _add(_add(element, "AccessPoint", name=_ACCESS_POINT), "Server")
    _add(server, "Authentication")
    types = _Types()
    for device in ied.devices:
        domain = "" if ied.name else device.inst
        holder = _add(server, "LDevice", inst=device.inst, ldName=domain, desc=device.description)
        for node in sorted(device.nodes, key=lambda node: node.ln_class != "LLN0"):
            _write_node(holder, node, types.of_node(node), f"{ied.name}{device.inst}", ied)
    _add(root, "DataTypeTemplates").extend(types.in_order())
    indent(root)
    text = _NOT_XML.sub("\ufffd", tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _add(parent: Element, tag: str, **attributes: str | int | bool) -> Element:
    """Add a child element, leaving out its empty attributes."""
    texts = {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in attributes.items()
        if value != ""
    }
    return SubElement(parent, tag, texts)


def _write_address(parent: Element, parameters: dict[str, str]) -> None:
    address = _add(parent, "Address")
    for kind, text in parameters.items():
        _add(address, "P", type=kind).text = text


def _write_communication(root: Element, ied: Ied, name: str) -> None:
    gooses = [(d.inst, goose) for d in ied.devices for node in d.nodes for goose in node.gooses]
    is_addressed = ied.host or ied.selectors.changed()
    if not (is_addressed or gooses):
        return
    network = _add(_add(root, "Communication"), "SubNetwork", name="Station", type="8-MMS")
    point = _add(network, "ConnectedAP", iedName=name, apName=_ACCESS_POINT)
    if is_addressed:
        host, _, port = ied.host.partition(":")
        selectors = {
            kind: str(getattr(ied.selectors, key)).replace(".", ",")
            for key, kind in SELECTOR_TYPES.items()
        }
        parameters = {"IP": host, **selectors, "MMS-Port": port}
        _write_address(point, {kind: text for kind, text in parameters.items() if text})
    for inst, goose in gooses:
        mac, app_id = goose.mac.upper().replace(":", "-"), f"{goose.app_id:04X}"
        address = {"MAC-Address": mac, "APPID": app_id}
        _write_address(_add(point, "GSE", ldInst=inst, cbName=goose.name), address)


def _write_services(element: Element, ied: Ied) -> None:
    services = _add(element, "Services", nameLength=64)
    for service in _SERVICES:
        _add(services, service)
    nodes = [node for device in ied.devices for node in device.nodes]
    counts = {
        "ConfDataSet": sum(len(node.data_sets) for node in nodes),
        "ConfReportControl": sum(report.instances for node in nodes for report in node.reports),
        "GOOSE": sum(len(node.gooses) for node in nodes),
    }
    for service, count in counts.items():
        if count:
            _add(services, service, max=count)
    if dynamic := ied.dynamic_data_sets:
        _add(services, "DynDataSet", max=dynamic.most, maxAttributes=dynamic.most_members)
        _add(services, "ReportSettings", datSet="Dyn" if dynamic.reportable else "Conf")


def _write_node(device: Element, node: LogicalNode, type_id: str, domain: str, ied: Ied) -> None:
    tag = "LN0" if node.ln_class == "LLN0" else "LN"
    element = _add(
        device,
        tag,
        prefix=node.prefix,
        lnClass=node.ln_class,
        lnType=type_id,
        desc=node.description,
    )
    element.set("inst", node.inst)
    for data_set in node.data_sets:
        _write_data_set(element, data_set, ied)
    for report in node.reports:
        _write_report(element, report)
    for data in node.objects:
        _write_instance(element, data, "DOI")
    for goose in node.gooses:
        _add(
            element,
            "GSEControl",
            name=goose.name,
            datSet=goose.data_set,
            confRev=goose.revision,
            appID=f"{domain}/LLN0$GO${goose.name}",
        )


def _write_data_set(parent: Element, data_set: DataSet, ied: Ied) -> None:
    element = _add(parent, "DataSet", name=data_set.name)
    nodes = {f"{d.inst}/{node.name}": node for d in ied.devices for node in d.nodes}
    for reference, fc in data_set.members:
        head, *path = reference.split(".")
        inst, _, name = head.partition("/")
        if node := nodes.get(head):
            prefix, ln_class, ln_inst = node.prefix, node.ln_class, node.inst
        else:
            match = _NODE_NAME.fullmatch(name)
            prefix, ln_class, ln_inst = match.groups() if match else ("", name, "")
        objects = _object_depth(node.objects if node else (), path) or 1
        _add(
            element,
            "FCDA",
            ldInst=inst,
            prefix=prefix,
            lnClass=ln_class,
            lnInst=ln_inst,
            doName=".".join(path[:objects]),
            daName=".".join(path[objects:]),
            fc=fc,
        )


def _object_depth(items: tuple[DataObject | Attribute, ...], path: list[str]) -> int:
    """How many of the path's first names are data objects."""
    for item in items:
        if isinstance(item, DataObject) and [item.name] == path[:1]:
            return 1 + _object_depth(item.children, path[1:])
    return 0


def _write_report(parent: Element, report: ReportControl) -> None:
    element = _add(
        parent,
        "ReportControl",
        name=report.name,
        datSet=report.data_set,
        rptID=report.report_id,
        confRev=report.revision,
        buffered=report.buffered,
        indexed=report.indexed,
        intgPd=report.integrity_ms,
    )
    _add(element, "TrgOps", dchg=True, qchg=True, period=bool(report.integrity_ms), gi=True)
    _add(element, "OptFields", seqNum=True, timeStamp=True, dataSet=True, reasonCode=True)
    _add(element, "RptEnabled", max=report.instances)


def _write_instance(parent: Element, item: DataObject | Attribute, tag: str = "SDI") -> None:
    """Write an item's values and description, or nothing if it has neither."""
    if isinstance(item, Attribute) and not item.children:
        if (text := value_text(item)) is not None and not item.count:
            _add(_add(parent, "DAI", name=item.name), "Val").text = text
        return
    description = item.description if isinstance(item, DataObject) else ""
    element = _add(parent, tag, name=item.name, desc=description)
    # A setting that is both SG and SE has one instance.
    for child in {child.name: child for child in item.children}.values():
        _write_instance(element, child)
    if not (len(element) or description):
        parent.remove(element)


class _Types:
    """The types to be written. Items of the same shape share a type."""

    def __init__(self) -> None:
        self._types: dict[str, Element] = {}
        self._counts: Counter[str] = Counter()

    def in_order(self) -> list[Element]:
        return sorted(self._types.values(), key=lambda element: _TYPE_ORDER.index(element.tag))

    def of_node(self, node: LogicalNode) -> str:
        element = Element("LNodeType", lnClass=node.ln_class)
        for data in node.objects:
            _add(element, "DO", name=data.name, type=self._of_object(data))
        return self._identify(element, node.ln_class)

    def _of_object(self, data: DataObject) -> str:
        if not data.cdc:
            raise ValueError(f"the data object {data.name} has no common data class")
        element = Element("DOType", cdc=data.cdc)
        for child in data.children:
            if isinstance(child, DataObject):
                _add(element, "SDO", name=child.name, type=self._of_object(child))
            else:
                triggers = dict.fromkeys(sorted(child.triggers), "true")
                self._member(element, "DA", child).attrib.update(fc=child.fc, **triggers)
        return self._identify(element, data.cdc)

    def _member(self, parent: Element, tag: str, attribute: Attribute) -> Element:
        name, kind, inner = attribute.name, attribute.type, None
        if kind == "Struct":
            inner = Element("DAType")
            for child in attribute.children:
                self._member(inner, "BDA", child)
        elif kind == "Enum":
            inner = Element("EnumType")
            # The schema allows no enumeration without values.
            ordinal = int(attribute.value or 0)
            for number, text in attribute.enum or ((ordinal, str(ordinal)),):
                _add(inner, "EnumVal", ord=number).text = text
        type_id = "" if inner is None else self._identify(inner, name)
        return _add(parent, tag, name=name, bType=kind, type=type_id, count=attribute.count or "")

    def _identify(self, element: Element, stem: str) -> str:
        shape = tostring(element, "unicode")
        if shape not in self._types:
            self._counts[stem] += 1
            element.attrib = {"id": f"{stem}_{self._counts[stem]}", **element.attrib}
            self._types[shape] = element
        return self._types[shape].attrib["id"]
