"""`[mqtt]`: the home's broker."""

from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from deltagrid_network.addresses import LOOPBACK, Address

from ..model.section import KeyValueError, RelativePath, Section
from ..model.topics import Topic

__all__ = ["BrokerSettings"]

_Address = Annotated[Address, PlainValidator(lambda value: Address.parse(str(value)))]


class BrokerSettings(Section):
    """The home's MQTT broker. The node publishes to it, and reaches MQTT devices through it."""

    address: _Address = Address(LOOPBACK, 1883)
    """The broker listens here. It must speak MQTT 3.1.1."""
    username: str | None = None
    """The node logs in with this name."""
    password_file: RelativePath | None = None
    """The first line of this file is the password. It needs `username`."""
    ca_file: RelativePath | None = None
    """This PEM file turns TLS on, and only its certificates are trusted. The broker's certificate
    must name the host."""
    prefix: Topic = "deltagrid"
    """The home's topics start with this. It must not start with `$` or end with `/`."""
    home_assistant: bool = True
    """The node announces its values to Home Assistant. With `false`, it only publishes them."""
    discovery_prefix: Topic = "homeassistant"
    """This must match the discovery prefix that is set in Home Assistant."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password_file and not self.username:
            raise KeyValueError(["password_file"], "needs a username")
        for key in ("prefix", "discovery_prefix"):
            if getattr(self, key).startswith("$") or getattr(self, key).endswith("/"):
                raise KeyValueError([key], "must not start with $ or end with /")
        return self
