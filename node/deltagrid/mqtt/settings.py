"""`[mqtt]`: the home's broker."""

from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from deltagrid_network.addresses import LOOPBACK, Address

from ..model.section import KeyValueError, RelativePath, Section
from ..model.topics import Topic

__all__ = ["BrokerSettings"]


def _address(value: object) -> Address:
    return Address.parse(str(value))


class BrokerSettings(Section):
    address: Annotated[Address, PlainValidator(_address)] = Address(LOOPBACK, 1883)
    username: str | None = None
    password_file: RelativePath | None = None
    ca_file: RelativePath | None = None  # turns TLS on
    prefix: Topic = "deltagrid"
    home_assistant: bool = True
    discovery_prefix: Topic = "homeassistant"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and not self.username:
            raise KeyValueError(["password_file"], "needs a username")
        for key in ("prefix", "discovery_prefix"):
            if getattr(self, key).startswith("$") or getattr(self, key).endswith("/"):
                raise KeyValueError([key], "must not start with $ or end with /")
        return self
