"""The kinds of setting that several protocols' tables share."""

from pathlib import Path
from typing import Annotated

from pydantic import PlainValidator, TypeAdapter

from deltagrid_network.addresses import Address

from ..model.section import Section

__all__ = ["AddressOrPort", "one_or_more"]

_MOST_TERMS = 32


def _address_or_port(value: object) -> Address | Path:
    text = str(value)
    if text.startswith("/") and text.isprintable():
        return Path(text)
    try:
        return Address.parse(text)
    except ValueError as error:
        raise ValueError(f"{error}; a serial port is a path, such as /dev/ttyUSB0") from None


AddressOrPort = Annotated[Address | Path, PlainValidator(_address_or_port)]


def one_or_more(table: type[Section]) -> PlainValidator:
    """The check for a table, or a list of them that becomes a tuple.

    A plain union would put the names of its branches among the keys in an error.
    """

    def _one_or_more(value: object) -> object:
        if not isinstance(value, list | tuple):
            return table.model_validate(value)
        if not 0 < len(value) <= _MOST_TERMS:
            raise ValueError(f"a list needs 1 to {_MOST_TERMS} tables")
        return TypeAdapter(tuple[table, ...]).validate_python(value)  # type: ignore[valid-type]

    return PlainValidator(_one_or_more)
