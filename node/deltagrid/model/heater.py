"""A member's water heater, as its settings give it and in the contract's units."""

import datetime as dt
from typing import NamedTuple

from pydantic import Field

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MILLIWH_PER_KWH

from .section import MAX_ENERGY_KWH, AssetSettings, PowerKw, TimeOfDay

__all__ = ["Heater", "HeaterSettings", "heater_in"]


class HeaterSettings(AssetSettings):
    """A water heater that needs a fixed energy each day, and can take it at any time."""

    power_kw: PowerKw
    """The heater takes this power when fully on. It must not exceed `market.max_power_kw`."""
    capacity_kwh: float = Field(ge=0.001, le=MAX_ENERGY_KWH)
    """The heater needs this much energy each day."""
    modulating: bool = True
    """The heater can take any power up to its rating. With `false`, it is fully on or off."""
    top_up_from: TimeOfDay = dt.time(20)
    """From this local time, the heater takes what it still needs, even from the grid."""

    @property
    def declared(self) -> "Heater":
        """This heater in the integer units of the ledger and the agent."""
        capacity_milliwh = round(self.capacity_kwh * MILLIWH_PER_KWH)
        start = self.top_up_from.replace(microsecond=0, tzinfo=None)
        return Heater(round(self.power_kw * 1000), capacity_milliwh, self.modulating, start)


class Heater(NamedTuple):
    power_w: int
    capacity_milliwh: int
    modulating: bool
    top_up_from: dt.time


def heater_in(equipment: pb.Equipment) -> Heater | None:
    if not equipment.HasField("heater"):
        return None
    heater = equipment.heater
    minutes, second = divmod(heater.top_up_second, 60)
    top_up_from = dt.time(minutes // 60 % 24, minutes % 60, second)
    return Heater(heater.power_w, heater.capacity_milliwh, heater.modulating, top_up_from)
