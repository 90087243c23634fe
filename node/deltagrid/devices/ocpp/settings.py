"""`[device.ocpp]`: a wallbox that connects to the node."""

import re
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from deltagrid_network.addresses import LOOPBACK, Address

from ...model.section import KeyValueError, RelativePath, Section

__all__ = ["OcppSettings", "checked_password"]

_PASSWORD_CHARACTERS = range(12, 257)
_MOST_CARD_CHARACTERS = 20


def checked_password(value: object) -> str:
    """Raises a ValueError that does not show the value."""
    if not isinstance(value, str) or len(value) not in _PASSWORD_CHARACTERS:
        raise ValueError("must be a text of 12 to 256 characters")
    return value


_Listen = Annotated[Address, PlainValidator(lambda value: Address.parse(str(value)))]
_Password = Annotated[str, BeforeValidator(checked_password)]
_Card = Annotated[str, Field(min_length=1, max_length=_MOST_CARD_CHARACTERS)]


class OcppSettings(Section):
    """A wallbox that speaks OCPP 1.6J. It needs deltagrid's `ocpp` extra.

    Nobody may charge until you give `cards` or `free_charging`.
    """

    listen: _Listen = Address(LOOPBACK, 9000)
    """The node waits here for the wallbox. Give the node's address in the home's network."""
    charger_id: str
    """The wallbox calls itself this. It is the end of the URL, and the user name of the login."""
    password_file: RelativePath | None = None
    """The first line of this file is the wallbox's password, of 12 to 256 characters."""
    password: _Password | None = Field(default=None, repr=False)
    """This is the password itself. Give either this key or `password_file`."""
    phases: int = Field(ge=1, le=3)
    """The car charges on this many phases. The node needs it to turn watts into amperes."""
    voltage_v: float = Field(default=230, ge=100, le=280)
    """This is the nominal voltage of one phase."""
    cards: tuple[_Card, ...] = Field(default=(), strict=False)
    """The RFID cards with these numbers may start a charge."""
    free_charging: bool = False
    """With `true`, anyone who plugs in may charge, and the node starts a wallbox that waits."""
    connector: int = Field(default=1, ge=1, le=16)
    """The node reads and controls this socket of the wallbox."""
    ask_state_of_charge: bool = False
    """With `true`, the node asks the wallbox to report how full the car is. Few can."""
    tls_certificate: RelativePath | None = None
    """The wallbox must connect by TLS (`wss://`), and the node shows this PEM certificate."""
    tls_key: RelativePath | None = None
    """This file holds the certificate's private key. Give both keys or neither."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not re.fullmatch(r"[ -~]{1,48}", self.charger_id) or set(self.charger_id) & set(":/"):
            raise KeyValueError(["charger_id"], "must be 1 to 48 ASCII characters, without : or /")
        if (self.password is None) == (self.password_file is None):
            raise ValueError("give either password_file or password")
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise ValueError("give both tls_certificate and tls_key, or neither")
        if self.cards and self.free_charging:
            raise KeyValueError(["cards"], "has no effect, since free_charging lets anyone charge")
        return self
