"""Where a file's model differs from what its device serves."""

from collections.abc import Callable
from dataclasses import replace

from .. import cdc
from ..model import Attribute, DataObject, Ied, LogicalNode

__all__ = ["as_served"]

_BUILDERS: dict[str, Callable[[int], DataObject]] = {
    "SPC": lambda model: cdc.spc("", model),
    "DPC": lambda model: cdc.dpc("", model),
    "APC": lambda model: cdc.apc("", None, model),
}


def as_served(ied: Ied) -> Ied:
    """The model as the device serves it, which may differ from its file.

    Some tools give only a control's `ctlModel`, so this adds Oper and the related attributes.
    Edition 1's INT128 counters become the INT64 that replaced them.
    """

    def complete(node: LogicalNode) -> LogicalNode:
        return replace(node, objects=tuple(_completed(_narrowed(d)) for d in node.objects))

    devices = (replace(device, nodes=tuple(map(complete, device.nodes))) for device in ied.devices)
    return replace(ied, devices=tuple(devices))


def _narrowed(data: DataObject) -> DataObject:
    children = (
        replace(c, type="INT64") if isinstance(c, Attribute) and c.type == "INT128" else c
        for c in data.children
    )
    return replace(data, children=tuple(children))


def _completed(data: DataObject) -> DataObject:
    present = {child.name: child for child in data.children}
    setting = present.get("ctlModel")
    model = setting.value if isinstance(setting, Attribute) else None
    if "Oper" in present or data.cdc not in _BUILDERS or model not in (1, 2, 3, 4):
        return data
    standard = _BUILDERS[data.cdc](int(model)).children
    return replace(data, children=(*data.children, *(c for c in standard if c.name not in present)))
