"""The entities that the node announces to Home Assistant.

Names are escaped in topics and ids, and never appear in templates, so no name can break them.
"""

import json
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..model.measurement import APPLIANCE_ROLES
from ..model.status import DeviceStatus, HomeStatus
from ..model.topics import escaped

__all__ = ["configs", "configs_pattern"]

_EXPIRE_AFTER_S = 120  # a node that hangs keeps its connection, so no will fires


class _Entity(NamedTuple):
    key: str
    name: str
    options: dict[str, object]
    expression: str | None = None  # the key's value unless given
    component: str = "sensor"


def _sensor(unit: str, state_class: str, digits: int, **more: str) -> dict[str, object]:
    return {
        "unit_of_measurement": unit,
        "state_class": state_class,
        "suggested_display_precision": digits,
        **more,
    }


_POWER = _sensor("W", "measurement", 0, device_class="power")
_ENERGY = _sensor("Wh", "total_increasing", 0, device_class="energy")
_TEMPERATURE = _sensor("°C", "measurement", 1, device_class="temperature")
_DIAGNOSTIC: dict[str, object] = {"entity_category": "diagnostic"}


def configs_pattern(prefix: str, member: str) -> str:
    """The MQTT filter that matches this home's discovery topics, and no other home's."""
    return f"{prefix}/+/{_node(member)}/+/config"


def configs(status: HomeStatus, prefix: str, topic: Callable[..., str]) -> dict[str, str]:
    """The payload for each discovery topic."""
    node = _node(status.member)
    home = {"identifiers": [node], "name": f"deltagrid {status.member}", "model": "Home"}
    placed = [
        (entity, entity.key, topic(document), home)
        for document, entities in _home_entities(status.currency).items()
        for entity in entities
    ]
    for device in status.devices:
        name = escaped(device.id)
        owner = {
            "identifiers": [f"{node}.{name}"],
            "name": f"deltagrid {status.member} {device.id}",
            "model": device.role,
            "via_device": node,
        }
        placed += [
            (entity, f"{entity.key}-{name}", topic("device", device.id), owner)
            for entity in _device_entities(device)
        ]
    return {
        f"{prefix}/{entity.component}/{node}/{object_id}/config": json.dumps(
            {
                "name": entity.name,
                "unique_id": f"{node}.{object_id}",
                "state_topic": state_topic,
                "value_template": f"{{{{ {entity.expression or f'value_json.{entity.key}'} }}}}",
                "availability_topic": topic("availability"),
                "expire_after": _EXPIRE_AFTER_S,
                "device": owner,
                **entity.options,
            }
        )
        for entity, object_id, state_topic, owner in placed
    }


def _node(member: str) -> str:
    return f"deltagrid_{escaped(member)}"


def _home_entities(currency: str) -> dict[str, list[_Entity]]:
    price = _sensor(f"{currency}/kWh", "measurement", 4)
    count = {"state_class": "measurement", **_DIAGNOSTIC}
    problem = _flag("problems", "Problem", device_class="problem", **_DIAGNOSTIC)
    return {
        "state": [
            _Entity("pv_w", "Solar power", _POWER),
            _Entity("demand_w", "Demand", _POWER),
            _Entity("flex_w", "Flexible load", _POWER),
            # Home Assistant counts import as positive.
            _Entity("grid_w", "Grid power", _POWER, _unless_unknown("net_w", "0 - {}")),
            _Entity("order_w", "Market order", _POWER),
            _Entity("imported_wh", "Energy imported", _ENERGY),
            _Entity("exported_wh", "Energy exported", _ENERGY),
            _Entity("pv_wh", "Solar energy", _ENERGY),
            _percent("heater_fill", "Heater fill"),
            _Entity("unrecorded_slots", "Unrecorded slots", count),
            _flag("ledger_reachable", "Ledger", device_class="connectivity", **_DIAGNOSTIC),
            problem._replace(expression="'ON' if value_json.problems else 'OFF'"),
        ],
        "prices": [
            _Entity("buy_per_kwh", "Grid buying price", price),
            _Entity("sell_per_kwh", "Grid selling price", price),
            _Entity("local_per_kwh", "Local price", price),
        ],
        # A bill can fall, and "total" is the only state class that money may have.
        "bill": [_Entity("cost", "Cost", _sensor(currency, "total", 2, device_class="monetary"))],
    }


def _device_entities(device: DeviceStatus) -> Iterator[_Entity]:
    """A device's entities. They depend on its role, not its values, so an outage removes none."""
    yield _flag("online", "Connection", device_class="connectivity", **_DIAGNOSTIC)
    yield _Entity("power_w", "Power", _POWER)
    if device.commands_by:
        yield _Entity("commanded_w", "Commanded power", _POWER)
    if device.role in ("battery", "car"):
        yield _percent("state_of_charge", "State of charge", device_class="battery")
    if device.role == "car":
        yield _flag("ready", "Plugged in", device_class="plug")
    if device.role in APPLIANCE_ROLES:
        yield _flag("ready", "Loaded")
    if device.role in ("switch", "tie", "shed", *APPLIANCE_ROLES):
        yield _flag("closed", "Closed", device_class="power")
    if device.role in ("hot_water", "space_heating"):
        yield _Entity("temperature_c", "Temperature", _TEMPERATURE)


def _percent(key: str, name: str, **more: str) -> _Entity:
    expression = _unless_unknown(key, "({} * 100) | round(1)")
    return _Entity(key, name, _sensor("%", "measurement", 0, **more), expression)


def _flag(key: str, name: str, **options: object) -> _Entity:
    expression = _unless_unknown(key, "'ON' if {} else 'OFF'")
    return _Entity(key, name, options, expression, "binary_sensor")


def _unless_unknown(key: str, formula: str) -> str:
    """A template that applies `formula`, or gives "None", which Home Assistant shows as unknown."""
    value = f"value_json.{key}"
    return f"None if {value} is none else ({formula.format(value)})"
