"""Some tools write only a control's `ctlModel`, and leave its structures to the device."""

from collections.abc import Callable
from dataclasses import replace

from .. import cdc
from ..model import Attribute, DataObject, Ied, LogicalNode

__all__ = ["with_control_structures"]

_BUILDERS: dict[str, Callable[[int], DataObject]] = {
    "SPC": lambda model: cdc.spc("", model),
    "DPC": lambda model: cdc.dpc("", model),
    "APC": lambda model: cdc.apc("", None, model),
}


def with_control_structures(ied: Ied) -> Ied:
    """The model with Oper and its like wherever an SPC, DPC or APC claims to take orders."""

    def complete(node: LogicalNode) -> LogicalNode:
        return replace(node, objects=tuple(map(_completed, node.objects)))

    devices = (replace(device, nodes=tuple(map(complete, device.nodes))) for device in ied.devices)
    return replace(ied, devices=tuple(devices))


def _completed(data: DataObject) -> DataObject:
    present = {child.name: child for child in data.children}
    setting = present.get("ctlModel")
    model = setting.value if isinstance(setting, Attribute) else None
    if "Oper" in present or data.cdc not in _BUILDERS or model not in (1, 2, 3, 4):
        return data
    standard = _BUILDERS[data.cdc](int(model)).children
    return replace(data, children=(*data.children, *(c for c in standard if c.name not in present)))
