"""Turning a `[[device]]` that names a template into one with an ordinary protocol table."""

import ipaddress
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter, ValidationError

from deltagrid_network.addresses import Address, is_host

from ...model.section import KeyValueError, shown
from ...model.topics import Topic
from ...model.wording import quoted
from .catalogue import PROTOCOLS, Template, load_template

__all__ = ["expand"]

_ADDRESS = "{address}"
_OPPOSITES = {"forward_wh": "reverse_wh", "reverse_wh": "forward_wh"}


def expand(table: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in what the table's template knows. The table's own keys win.

    Raises KeyValueError.
    """
    own = {key: value for key, value in table.items() if value is not None}
    name = _text(own, "template", "a template's name")
    try:
        template = load_template(name)
    except ValueError as error:
        raise KeyValueError(["template"], str(error)) from None
    role = own.get("role", template.default_role)
    if role not in template.roles:
        wrong = "is required" if role is None else f"cannot be {shown(role)}"
        raise KeyValueError(["role"], f"{wrong}; {name} offers {', '.join(template.roles)}")
    address = _text(own, "address", template.address)
    protocol, keys = _protocol_table(template, role, address, own)
    if own.get("invert") is True:
        keys = _inverted(keys, name)
    for other in PROTOCOLS:
        if other != protocol and other in own:
            raise KeyValueError([other], f"cannot be used, since {name} gives [device.{protocol}]")
    common = {key: value for key, value in template.keys_for(role).items() if key not in PROTOCOLS}
    merged = _overridden(keys, own.get(protocol, {}))
    return {"id": role, "role": role} | common | own | {protocol: merged}


def _protocol_table(
    template: Template, role: str, address: str, own: Mapping[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The protocol that reaches this address, and its table. Raises KeyValueError."""
    keys = template.keys_for(role)
    offered = [protocol for protocol in PROTOCOLS if protocol in keys]
    if len(offered) > 1:  # Modbus and MQTT
        is_modbus = _is_network_address(address) or ("modbus" in own and "mqtt" not in own)
        offered = ["modbus" if is_modbus else "mqtt"]
    [protocol] = offered
    if protocol == "mqtt":
        _check_prefix(address, template)
        return protocol, _filled(keys[protocol], address)
    if protocol == "modbus" and not address.startswith("/"):
        address = _with_port(address, template)
    return protocol, keys[protocol] | {"listen" if protocol == "ocpp" else "address": address}


def _text(table: Mapping[str, Any], key: str, meaning: str) -> str:
    if key not in table:
        raise KeyValueError([key], f"is required; give {meaning}")
    if not isinstance(text := table[key], str) or not text.strip() or not text.isprintable():
        raise KeyValueError([key], f"must be {meaning}, not {shown(text)}")
    return text


def _is_network_address(address: str) -> bool:
    with suppress(ValueError):
        return bool(ipaddress.ip_address(address.strip("[]")))
    with suppress(ValueError):
        return is_host(Address.parse(address).host)
    return False


def _with_port(address: str, template: Template) -> str:
    if is_host(host := address.strip("[]")):
        return str(Address(host, template.port))
    if not _is_network_address(address):
        raise KeyValueError(["address"], f"must be {template.address}, not {quoted(address)}")
    return address


def _check_prefix(address: str, template: Template) -> None:
    try:
        TypeAdapter(Topic).validate_python(address)
    except ValidationError as error:
        raise KeyValueError(["address"], str(error.errors()[0]["ctx"]["error"])) from None
    if address.endswith("/") or "://" in address or _is_network_address(address):
        raise KeyValueError(["address"], f"must be {template.address}, not {quoted(address)}")


def _filled(value: Any, address: str) -> Any:
    """A copy with the address in place. It is put into parsed values, so it stays text."""
    if isinstance(value, dict):
        return {key: _filled(inner, address) for key, inner in value.items()}
    if isinstance(value, list):
        return [_filled(inner, address) for inner in value]
    return value.replace(_ADDRESS, address) if isinstance(value, str) else value


def _inverted(keys: Mapping[str, Any], name: str) -> dict[str, Any]:
    """The table of the same meter, mounted the other way round."""
    if keys.get("sunspec"):
        return {**keys, "invert": True}
    if "power_w" not in keys or len(keys.keys() & _OPPOSITES) == 1:
        raise KeyValueError(["invert"], f"{name} cannot be turned round in this role")
    turned = {_OPPOSITES.get(key, key): value for key, value in keys.items()}
    turned["power_w"] = _negated(turned["power_w"])
    if phases := turned.get("current_a"):
        # Some meters give their currents no sign. The highest of both signs is safe for the fuse.
        turned["current_a"] = [*_terms(phases), *_negated(phases)]
    return turned


def _terms(source: Any) -> list[dict[str, Any]]:
    return source if isinstance(source, list) else [source]


def _negated(source: Any) -> list[dict[str, Any]]:
    return [term | {"scale": -term.get("scale", 1)} for term in _terms(source)]


def _overridden(keys: Mapping[str, Any], own: object) -> object:
    """The template's table with the user's keys, of which `false` removes a value.

    A value is replaced whole, so that a register never inherits the scale of another.
    """
    if not isinstance(own, dict):
        return own
    sources = {key for key, value in keys.items() if isinstance(value, dict | list)}
    removed = {key for key in sources if own.get(key) is False}
    return {key: value for key, value in {**keys, **own}.items() if key not in removed}
