"""The kinds of value in the `[device.mms]` table: addresses, references and names."""

import re
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from deltagrid_network.addresses import Address

from ...iec61850.selectors import MMS_PORT
from ...model.wording import quoted

__all__ = [
    "ControlBlock",
    "DeviceAddress",
    "Interface",
    "Multicast",
    "Reference",
    "References",
]

_NAME = r"[A-Za-z]\w*"
_DATA_OBJECT = re.compile(rf"\w+/{_NAME}(\.{_NAME})+", re.ASCII)
_CONTROL_BLOCK = re.compile(rf"\w+/LLN0\$GO\${_NAME}", re.ASCII)
_ATTRIBUTE = re.compile(r"\.(mag|instMag|cVal|instCVal|mxVal|actVal|stVal|Oper|q|t)(\..*)?$")
_MULTICAST = re.compile(r"[0-9a-f][13579bdf]([:-][0-9a-f]{2}){5}", re.IGNORECASE)
_MAX_REFERENCE_CHARACTERS = 129  # IEC 61850-7-2


def _address(value: object) -> Address:
    if isinstance(value, Address):
        return value
    if not isinstance(value, str):
        raise ValueError('must be text such as "192.0.2.10:102"')
    return Address.parse(value if ":" in value or not value else f"{value}:{MMS_PORT}")


def _data_object(text: str) -> str:
    if not _DATA_OBJECT.fullmatch(text) or len(text) > _MAX_REFERENCE_CHARACTERS:
        raise ValueError(f"must be a data object such as 'MeterLD0/MMXU1.TotW', not {quoted(text)}")
    if attribute := _ATTRIBUTE.search(text):
        raise ValueError(f"must name the data object: leave out {quoted(attribute[0])}")
    return text


def _several(value: object) -> tuple[str, ...]:
    parts = [value] if isinstance(value, str) else value
    if not isinstance(parts, list | tuple) or not all(isinstance(part, str) for part in parts):
        raise ValueError("must be a data object in quotes, or a list of them")
    if len(set(parts)) < len(parts):
        raise ValueError("names a data object twice, which would count it twice")
    return tuple(map(_data_object, parts))


def _control_block(text: str) -> str:
    if not _CONTROL_BLOCK.fullmatch(text) or len(text) > _MAX_REFERENCE_CHARACTERS:
        raise ValueError(f"must be a name such as 'NodeLD0/LLN0$GO$heater', not {quoted(text)}")
    return text


def _multicast(text: str) -> str:
    if not _MULTICAST.fullmatch(text):
        raise ValueError(f"must be a multicast address like 01:0c:cd:01:00:01, not {quoted(text)}")
    return text.lower().replace("-", ":")


def _interface(text: str) -> str:
    if not re.fullmatch(r"[\w.:@-]{1,15}", text, re.ASCII):
        raise ValueError(f"must be a network interface such as 'eth0', not {quoted(text)}")
    return text


DeviceAddress = Annotated[Address, PlainValidator(_address)]
Reference = Annotated[str, AfterValidator(_data_object)]
References = Annotated[tuple[str, ...], BeforeValidator(_several)]
ControlBlock = Annotated[str, AfterValidator(_control_block)]
Multicast = Annotated[str, AfterValidator(_multicast)]
Interface = Annotated[str, AfterValidator(_interface)]
