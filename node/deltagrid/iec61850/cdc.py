"""Builders of the common data classes of IEC 61850-7-3, edition 2, and of a node's fixed parts."""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

from .model import Attribute, DataObject, DataSet, GooseControl, LogicalNode, ReportControl

__all__ = [
    "AMPERE",
    "BEHAVIOURS",
    "CELSIUS",
    "HEALTHS",
    "MULTIPLIERS",
    "PERCENT",
    "SI_UNITS",
    "VOLT",
    "WATT",
    "WATT_HOUR",
    "ControlModel",
    "Names",
    "Units",
    "apc",
    "asg",
    "bcr",
    "dpc",
    "dpl",
    "dps",
    "enc",
    "eng",
    "ens",
    "ing",
    "ins",
    "lln0",
    "logical_node",
    "lphd",
    "lpl",
    "mv",
    "spc",
    "sps",
]

Names = tuple[tuple[int, str], ...]  # an enumeration's ordinals and their names


class ControlModel(IntEnum):
    """How a control is operated: directly, or by select before operate (SBO)."""

    STATUS_ONLY = 0
    DIRECT_WITH_NORMAL_SECURITY = 1
    SBO_WITH_NORMAL_SECURITY = 2
    DIRECT_WITH_ENHANCED_SECURITY = 3
    SBO_WITH_ENHANCED_SECURITY = 4


class Units(NamedTuple):
    """An SI unit with its multiplier."""

    si_unit: int  # an ordinal of SI_UNITS
    multiplier: int = 0  # the power of ten


# Only the units that a home's devices use.
SI_UNITS: Names = (
    *((1, ""), (4, "s"), (5, "A"), (23, "°C"), (29, "V"), (31, "J"), (33, "Hz"), (38, "W")),
    *((61, "VA"), (62, "Watts"), (63, "VAr"), (71, "VAh"), (72, "Wh"), (73, "VArh")),
)
MULTIPLIERS: Names = (
    *((-6, "µ"), (-3, "m"), (-2, "c"), (-1, "d"), (0, "")),
    *((1, "da"), (2, "h"), (3, "k"), (6, "M"), (9, "G")),
)
BEHAVIOURS: Names = tuple(enumerate(("on", "blocked", "test", "test/blocked", "off"), 1))
HEALTHS: Names = tuple(enumerate(("Ok", "Warning", "Alarm"), 1))
AMPERE = Units(5)
CELSIUS = Units(23)
VOLT = Units(29)
WATT = Units(38)
WATT_HOUR = Units(72)
PERCENT = Units(1)  # the standard has no unit for it: a percentage is a plain number

_CONTROL_MODELS: Names = tuple((m.value, m.name.lower().replace("_", "-")) for m in ControlModel)
_ORIGINS: Names = (
    *((0, "not-supported"), (1, "bay-control"), (2, "station-control"), (3, "remote-control")),
    *((4, "automatic-bay"), (5, "automatic-station"), (6, "automatic-remote")),
    *((7, "maintenance"), (8, "process")),
)
_DIRECT = ControlModel.DIRECT_WITH_NORMAL_SECURITY
_ON_CHANGE = frozenset({"dchg"})
_VENDOR = "deltagrid"


def mv(name: str, units: Units | None = None, *, description: str = "") -> DataObject:
    """A measured value, in `mag.f`."""
    parts = (_analogue("mag", "MX"), *_quality_and_time("MX"), *_units(units))
    return DataObject(name, "MV", parts, description)


def bcr(
    name: str, units: Units | None = None, pulse_quantity: float = 1.0, *, description: str = ""
) -> DataObject:
    """A counter: `actVal` pulses, each of `pulsQty` units."""
    parts = (
        _value("actVal", "INT64", "ST"),
        *_quality_and_time("ST"),
        *_units(units),
        _value("pulsQty", "FLOAT32", "CF", pulse_quantity),
    )
    return DataObject(name, "BCR", parts, description)


def sps(name: str, value: bool | None = None, *, description: str = "") -> DataObject:
    return DataObject(name, "SPS", _status("BOOLEAN", value), description)


def dps(name: str, value: int | None = None, *, description: str = "") -> DataObject:
    """A position: 0 is between the two, 1 off, 2 on and 3 bad."""
    return DataObject(name, "DPS", _status("Dbpos", value), description)


def ens(name: str, enum: Names, value: int | None = None, *, description: str = "") -> DataObject:
    return DataObject(name, "ENS", _status("Enum", value, enum), description)


def ins(
    name: str, value: int | None = None, units: Units | None = None, *, description: str = ""
) -> DataObject:
    return DataObject(name, "INS", (*_status("INT32", value), *_units(units)), description)


def spc(name: str, ctl_model: int = _DIRECT, *, description: str = "") -> DataObject:
    control = _control(Attribute("ctlVal", "BOOLEAN", "CO"), ctl_model)
    return DataObject(name, "SPC", (*_status("BOOLEAN"), *control), description)


def dpc(name: str, ctl_model: int = _DIRECT, *, description: str = "") -> DataObject:
    control = _control(Attribute("ctlVal", "BOOLEAN", "CO"), ctl_model)
    return DataObject(name, "DPC", (*_status("Dbpos"), *control), description)


def apc(
    name: str, units: Units | None = None, ctl_model: int = _DIRECT, *, description: str = ""
) -> DataObject:
    """An analogue set-point, operated with `ctlVal.f` and shown in `mxVal.f`."""
    ctl_val = Attribute("ctlVal", "Struct", "CO", (Attribute("f", "FLOAT32", "CO"),))
    parts = (
        _analogue("mxVal", "MX"),
        *_quality_and_time("MX"),
        *_control(ctl_val, ctl_model),
        *_units(units),
    )
    return DataObject(name, "APC", parts, description)


def enc(
    name: str,
    enum: Names,
    value: int | None = None,
    ctl_model: int = _DIRECT,
    *,
    description: str = "",
) -> DataObject:
    control = _control(Attribute("ctlVal", "Enum", "CO", enum=enum), ctl_model)
    return DataObject(name, "ENC", (*_status("Enum", value, enum), *control), description)


def asg(
    name: str, value: float | None = None, units: Units | None = None, *, description: str = ""
) -> DataObject:
    """An analogue setting, in `setMag.f`."""
    return DataObject(name, "ASG", (_analogue("setMag", "SP", value), *_units(units)), description)


def ing(
    name: str, value: int | None = None, units: Units | None = None, *, description: str = ""
) -> DataObject:
    parts = (_value("setVal", "INT32", "SP", value), *_units(units))
    return DataObject(name, "ING", parts, description)


def eng(name: str, enum: Names, value: int | None = None, *, description: str = "") -> DataObject:
    return DataObject(name, "ENG", (_value("setVal", "Enum", "SP", value, enum),), description)


def lpl(name: str = "NamPlt", vendor: str = _VENDOR, **texts: str) -> DataObject:
    """A logical node's name plate. `texts` are more attributes, such as `swRev` or `lnNs`."""
    return _plate(name, "LPL", {"vendor": vendor, "swRev": "", **texts})


def dpl(name: str = "PhyNam", vendor: str = _VENDOR, **texts: str) -> DataObject:
    """A device's name plate. `texts` are more attributes, such as `serNum` or `model`."""
    return _plate(name, "DPL", {"vendor": vendor, **texts})


def logical_node(
    ln_class: str, *objects: DataObject, inst: str = "1", prefix: str = "", description: str = ""
) -> LogicalNode:
    """Build a logical node. It gets Mod, Beh, Health and NamPlt, unless `objects` has them."""
    common = (
        enc("Mod", BEHAVIOURS, 1, ControlModel.STATUS_ONLY),
        ens("Beh", BEHAVIOURS, 1),
        ens("Health", HEALTHS, 1),
        lpl(),
    )
    given = {data.name for data in objects}
    added = (data for data in common if data.name not in given)
    return LogicalNode(ln_class, inst, (*added, *objects), prefix, description)


def lln0(
    *objects: DataObject,
    data_sets: tuple[DataSet, ...] = (),
    reports: tuple[ReportControl, ...] = (),
    gooses: tuple[GooseControl, ...] = (),
) -> LogicalNode:
    plate = lpl(configRev="1", ldNs="IEC 61850-7-4:2007B")
    node = logical_node("LLN0", plate, *objects, inst="")
    return replace(node, data_sets=data_sets, reports=reports, gooses=gooses)


def lphd(vendor: str = _VENDOR, **texts: str) -> LogicalNode:
    """The logical node that describes the physical device. `texts` go on its name plate."""
    plate = dpl("PhyNam", vendor, **texts)
    return LogicalNode("LPHD", "1", (plate, ens("PhyHealth", HEALTHS, 1), sps("Proxy", False)))


def _value(
    name: str, basic_type: str, fc: str, value: float | None = None, enum: Names = ()
) -> Attribute:
    return Attribute(name, basic_type, fc, value=value, triggers=_ON_CHANGE, enum=enum)


def _analogue(name: str, fc: str, value: float | None = None) -> Attribute:
    return Attribute(name, "Struct", fc, (_value("f", "FLOAT32", fc, value),), triggers=_ON_CHANGE)


def _quality_and_time(fc: str) -> tuple[Attribute, ...]:
    quality = Attribute("q", "Quality", fc, triggers=frozenset({"qchg"}))
    return quality, Attribute("t", "Timestamp", fc)


def _status(basic_type: str, value: int | None = None, enum: Names = ()) -> tuple[Attribute, ...]:
    return _value("stVal", basic_type, "ST", value, enum), *_quality_and_time("ST")


def _units(units: Units | None) -> tuple[Attribute, ...]:
    if units is None:
        return ()
    parts = (
        _value("SIUnit", "Enum", "CF", units.si_unit, SI_UNITS),
        _value("multiplier", "Enum", "CF", units.multiplier, MULTIPLIERS),
    )
    return (Attribute("units", "Struct", "CF", parts, triggers=_ON_CHANGE),)


def _control(ctl_val: Attribute, ctl_model: int) -> tuple[Attribute, ...]:
    origin = (
        Attribute("orCat", "Enum", "CO", enum=_ORIGINS),
        Attribute("orIdent", "Octet64", "CO"),
    )
    fields = (
        ctl_val,
        Attribute("origin", "Struct", "CO", origin),
        Attribute("ctlNum", "INT8U", "CO"),
        Attribute("T", "Timestamp", "CO"),
        Attribute("Test", "BOOLEAN", "CO"),
    )
    operate = Attribute("Oper", "Struct", "CO", (*fields, Attribute("Check", "Check", "CO")))
    cancel = Attribute("Cancel", "Struct", "CO", fields)
    services = {
        ControlModel.STATUS_ONLY: (),
        ControlModel.SBO_WITH_NORMAL_SECURITY: (Attribute("SBO", "ObjRef", "CO"), operate, cancel),
        ControlModel.SBO_WITH_ENHANCED_SECURITY: (replace(operate, name="SBOw"), operate, cancel),
    }.get(ControlModel(ctl_model), (operate,))
    return *services, _value("ctlModel", "Enum", "CF", int(ctl_model), _CONTROL_MODELS)


def _plate(name: str, cdc: str, texts: dict[str, str]) -> DataObject:
    parts = (
        Attribute(key, "VisString255", "EX" if key.endswith("Ns") else "DC", value=text)
        for key, text in texts.items()
    )
    return DataObject(name, cdc, tuple(parts))
