"""The model of a device on the network. It only reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from deltagrid_network.addresses import Address

from ..binding import Iec61850Error, Value
from ..model import Attribute, DataObject, Ied
from ..security import Login
from .mapping import rating_points

__all__ = ["browse_device"]


def browse_device(address: Address, timeout_s: float, login: Login | None = None) -> Ied:
    """Read a device's model and its ratings over MMS. Raises Iec61850Error."""
    with (login or Login()).connect(address, timeout_s) as client:
        ied = client.browse()
        ratings: dict[str, Value] = {}
        for point in rating_points(ied):
            try:
                ratings |= client.read_leaves(point.reference, "SP")
            except Iec61850Error:  # the rating is then a guess, and says so
                if not client.connected:
                    raise
    return _with_values(ied, ratings) if ratings else ied


def _with_values(ied: Ied, values: Mapping[str, Value]) -> Ied:
    def filled(parent: str, items: tuple[DataObject | Attribute, ...]) -> tuple[Any, ...]:
        return tuple(
            replace(item, value=value)
            if isinstance(item, Attribute)
            and isinstance(value := values.get(f"{parent}.{item.name}"), int | float)
            else replace(item, children=filled(f"{parent}.{item.name}", item.children))
            for item in items
        )

    devices = []
    for device in ied.devices:
        nodes = (
            replace(node, objects=filled(f"{device.inst}/{node.name}", node.objects))
            for node in device.nodes
        )
        devices.append(replace(device, nodes=tuple(nodes)))
    return replace(ied, devices=tuple(devices))
