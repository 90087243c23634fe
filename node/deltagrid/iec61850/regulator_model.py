"""ZRGL, the charge regulator of Tradacete et al. 2021 (doi:10.3390/s21041202)."""

from collections.abc import Mapping, Sequence

from ..devices.driver import Measurement
from ..plugins.api import Series
from . import cdc
from .binding import Value
from .model import LogicalNode

__all__ = ["regulator_node", "regulator_values"]


def regulator_node() -> LogicalNode:
    return cdc.logical_node("ZRGL", cdc.mv("BatVol", cdc.VOLT), description="Charge regulator")


def regulator_values(
    time_s: float, devices: Mapping[str, Measurement], series: Sequence[Series]
) -> dict[str, Value]:
    return {"ZRGL1.BatVol.mag.f": devices.get("battery", Measurement()).voltage_v or 0.0}
