"""Builds the library's form of a model."""

import logging
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ..model import Attribute, DataObject, Ied, LogicalNode
from ._library import FCS, c_value, lib
from .goose import mac_bytes
from .values import encode_as

__all__ = ["Model", "Part"]

_log = logging.getLogger(__name__)

# The library trusts its caller with the length of a name.
_MAX_NAME_BYTES = 64
_MAX_ARRAY_ELEMENTS = 1024
_MAX_INSTANCES = 99
_TRIGGERS = {"dchg": 1, "qchg": 2, "dupd": 4}
_DATA_SET_SETTING = 4
_EVERY_TRIGGER = 31
_SEQUENCE_TIME_AND_REASON = 7
_DATA_FCS = {fc for fc, number in FCS.items() if number <= FCS["CO"]}
_TYPES = {
    "BOOLEAN": 0,
    "INT8": 1,
    "INT16": 2,
    "INT24": 3,
    "INT32": 3,
    "INT64": 4,
    "INT128": 4,  # a counter of edition 1; the library holds 64 bits
    "INT8U": 6,
    "INT16U": 7,
    "INT24U": 8,
    "INT32U": 9,
    "FLOAT32": 10,
    "FLOAT64": 11,
    "Enum": 12,
    "Octet64": 13,
    "Octet16": 13,
    "Octet6": 14,
    "EntryID": 15,
    "VisString32": 16,
    "VisString64": 17,
    "VisString65": 18,
    "VisString129": 19,
    "ObjRef": 19,
    "VisString255": 20,
    "Unicode255": 21,
    "Timestamp": 22,
    "Quality": 23,
    "Check": 24,
    "Dbpos": 25,
    "Tcmd": 25,
    "Struct": 27,
    "EntryTime": 28,
    "PhyComAddr": 29,
    "Currency": 30,
    "OptFlds": 31,
    "TrgOps": 32,
}


class Part(NamedTuple):
    """An attribute, with the library's pointer to it."""

    pointer: int
    attribute: Attribute


class Model:
    """An IED's model, built in the library's memory.

    What MMS cannot carry is left out: an unknown type, an overlong name, a missing member.
    """

    def __init__(self, ied: Ied) -> None:
        self.attributes: dict[str, list[Part]] = defaultdict(list)  # a setting has SG and SE
        self.references: dict[int, str] = {}  # of logical nodes and data objects
        self.controls: dict[str, int] = {}
        self._variables: set[tuple[str, str]] = set()
        self._ied = ied
        _check_names(ied)
        self.pointer: int = lib.IedModel_create(ied.name.encode())
        nodes = []
        for device in ied.devices:
            c_device = lib.LogicalDevice_create(device.inst.encode(), self.pointer)
            for node in device.nodes:
                reference = f"{ied.name}{device.inst}/{node.name}"
                c_node = lib.LogicalNode_create(node.name.encode(), c_device)
                self.references[c_node] = reference
                nodes.append((node, c_node))
                for data in node.objects:
                    self._add(data, reference, c_node)
        for node, c_node in nodes:
            self._add_blocks(ied.name, node, c_node)

    def new_server(self) -> int:
        """The library's server for this model, with only the services that the model allows."""
        ied, config = self._ied, lib.IedServerConfig_create()
        dynamic = ied.dynamic_data_sets
        lib.IedServerConfig_enableFileService(config, False)
        lib.IedServerConfig_enableLogService(config, False)
        lib.IedServerConfig_enableEditSG(config, False)
        lib.IedServerConfig_useIntegratedGoosePublisher(config, False)
        lib.IedServerConfig_enableDynamicDataSetService(config, bool(dynamic))
        is_reportable = bool(dynamic and dynamic.reportable)
        lib.IedServerConfig_setReportSetting(config, _DATA_SET_SETTING, is_reportable)
        if dynamic:
            # The library's limit is for each logical device, and counts the model's own sets too.
            own = max(sum(len(node.data_sets) for node in device.nodes) for device in ied.devices)
            lib.IedServerConfig_setMaxDomainSpecificDataSets(config, own + dynamic.most)
            # It leaves a non-persistent set in a report block when the set's client has gone, and
            # then crashes. No handler can prevent that, so a server never allows both.
            fleeting = 0 if is_reportable else dynamic.most
            lib.IedServerConfig_setMaxAssociationSpecificDataSets(config, fleeting)
            lib.IedServerConfig_setMaxDataSetEntries(config, dynamic.most_members)
        server: int = lib.IedServer_createWithConfig(self.pointer, None, config)
        lib.IedServerConfig_destroy(config)
        vendor = (ied.manufacturer or "deltagrid").encode("ascii", errors="replace")[:255]
        lib.IedServer_setServerIdentity(server, vendor, ied.name.encode(), b"1")
        return server

    def _add(self, item: DataObject | Attribute, parent: str, c_parent: int) -> set[str]:
        """Add an item, and return the functional constraints under which it is served."""
        reference = f"{parent}.{item.name}"
        if not _can_serve(item, parent):
            _log.debug("%s cannot be served", reference)
            return set()
        if isinstance(item, DataObject):
            pointer = lib.DataObject_create(item.name.encode(), c_parent, 0)
            self.references[pointer] = reference
            fcs = {fc for child in item.children for fc in self._add(child, reference, pointer)}
            if f"{reference}.Oper.ctlVal" in self.attributes:
                self.controls[reference] = pointer
        else:
            self._add_attribute(item, reference, c_parent, listed=True)
            fcs = {item.fc}
        self._variables.update((reference, fc) for fc in fcs)
        return fcs

    def _add_attribute(self, item: Attribute, reference: str, c_parent: int, listed: bool) -> None:
        triggers = sum(_TRIGGERS.get(trigger, 0) for trigger in item.triggers)
        pointer = lib.DataAttribute_create(
            item.name.encode(), c_parent, _TYPES[item.type], FCS[item.fc], triggers, item.count, 0
        )
        if listed:
            self.attributes[reference].append(Part(pointer, item))
            self._variables.add((reference, item.fc))
        elements = [lib.ModelNode_getChildWithIdx(pointer, index) for index in range(item.count)]
        for holder in elements or [pointer]:
            for child in item.children:
                # The library looks for triggers on the basic attribute that changed.
                child = replace(child, fc=item.fc, triggers=child.triggers | item.triggers)
                name = f"{reference}.{child.name}"
                self._add_attribute(child, name, holder, listed and not elements)
        if item.value is not None and not item.children and not item.count:
            with suppress(ValueError), c_value(encode_as(item, item.value)) as value:
                lib.DataAttribute_setValue(pointer, value)

    def _add_blocks(self, ied_name: str, node: LogicalNode, c_node: int) -> None:
        served = {}
        for data_set in node.data_sets:
            members = [
                (m, fc) for m, fc in data_set.members if (ied_name + m, fc) in self._variables
            ]
            if len(members) < len(data_set.members):
                _log.warning("data set %s names members that are not served", data_set.name)
            if members and _fits(f"{node.name}${data_set.name}"):
                served[data_set.name] = data_set.name.encode()
                c_set = lib.DataSet_create(data_set.name.encode(), c_node)
                for member, fc in members:
                    variable = member.replace(".", f"${fc}$", 1).replace(".", "$")
                    lib.DataSetEntry_create(c_set, variable.encode(), -1, None)
        for report in node.reports:
            numbers = range(1, min(report.instances, _MAX_INSTANCES) + 1)
            names = [f"{report.name}{n:02}" for n in numbers] if report.indexed else [report.name]
            for name in names:
                if _fits(f"{node.name}$BR${name}$TimeofEntry"):
                    lib.ReportControlBlock_create(
                        name.encode(),
                        c_node,
                        report.report_id.encode()[:129] or None,
                        report.buffered,
                        served.get(report.data_set),
                        report.revision,
                        _EVERY_TRIGGER,
                        _SEQUENCE_TIME_AND_REASON,
                        0,
                        report.integrity_ms,
                    )
        for goose in node.gooses:
            longest_name = f"{node.name}$GO${goose.name}$DstAddress$PRIORITY"
            if goose.data_set in served and _fits(longest_name):
                name, data = goose.name, served[goose.data_set]
                block = lib.GSEControlBlock_create(
                    name.encode(), c_node, name.encode(), data, goose.revision, False, -1, -1
                )
                with suppress(ValueError):
                    address = lib.PhyComAddress_create(4, 0, goose.app_id, mac_bytes(goose.mac))
                    lib.GSEControlBlock_addPhyComAddress(block, address)


def _fits(name: str) -> bool:
    return 0 < len(name) <= _MAX_NAME_BYTES and name.isascii() and name.isprintable()


def _can_serve(item: DataObject | Attribute, parent: str) -> bool:
    reference = f"{parent}.{item.name}"
    if not (item.name.isidentifier() and _fits(reference.partition("/")[2] + "$FC")):
        return False
    if isinstance(item, DataObject):
        return any(_can_serve(child, reference) for child in item.children)
    return (
        item.type in _TYPES
        and item.fc in _DATA_FCS
        and 0 <= item.count <= _MAX_ARRAY_ELEMENTS
        and bool(item.children) == (item.type == "Struct")
        and all(_can_serve(child, reference) for child in item.children)
    )


def _check_names(ied: Ied) -> None:
    if not ied.devices:
        raise ValueError(f"{ied.name} has no logical device")
    seen = set()
    for device in ied.devices:
        domain = ied.name + device.inst
        for name in domain, *(f"{domain}/{node.name}" for node in device.nodes):
            halves = name.split("/")
            if not all(_fits(half) and not set(half) & set("$.( ") for half in halves[-2:]):
                raise ValueError(f"{name!r} is not a name that MMS can carry")
            if name in seen or "/" in domain:
                raise ValueError(f"{name!r} is not a name of its own")
            seen.add(name)
