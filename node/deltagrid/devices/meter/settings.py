"""`[device.meter]`: the customer port of the utility's meter."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from deltagrid_network.addresses import is_host

from ...model.section import KeyValueError, Section
from ...model.wording import quoted
from ..sources import AddressOrPort

__all__ = ["MeterSettings"]

_SLOWEST_METER_S = 12  # DSMR 2.2 pauses for ten seconds, and a telegram takes one more


class MeterSettings(Section):
    """The utility's meter, which sends telegrams on its customer port. The node only listens."""

    protocol: Literal["p1", "sml", "tic"]
    """The meter sends this kind of telegram. The node finds the version or mode by itself."""
    address: AddressOrPort
    """This is the path of a serial port, or `"HOST:PORT"` of a bridge that passes the meter's bytes
    on over TCP."""
    baud: int | None = Field(default=None, ge=300, le=921_600)
    """The serial port runs at this rate. By default, the node tries the protocol's usual rates."""
    max_age_s: float = Field(default=35.0, gt=0, le=3600)
    """A telegram's values hold for this long. Raise it if telegrams come less often than every
    10 seconds."""
    invert: bool = False
    """With `true`, export is the forward direction. Set it for a meter that measures only PV."""

    @property
    def is_serial(self) -> bool:
        return isinstance(self.address, Path)

    @property
    def period_s(self) -> float:
        """The time within which a whole telegram should arrive."""
        return max(self.max_age_s / 3, _SLOWEST_METER_S)

    @model_validator(mode="after")
    def _check_bridge(self) -> Self:
        if isinstance(self.address, Path):
            return self
        if not is_host(host := self.address.host):
            raise KeyValueError(["address"], f"must be HOST:PORT, and {quoted(host)} is no host")
        if self.baud:
            raise KeyValueError(["baud"], "applies only to a serial port; set it on the bridge")
        return self
