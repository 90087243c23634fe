"""A simulated PV inverter that obeys a limit."""

from typing import Self

from ..model.kinds import Place
from .part import Part

__all__ = ["LimitedInverter"]


class LimitedInverter(Part):
    """An inverter that gives what the sun allows, up to its limit. It does not show the rest."""

    limits_pv, order_role = True, "pv"

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls()

    def pv_w(self, available_w: float, order_w: float | None) -> float:
        return available_w if order_w is None else min(available_w, max(order_w, 0))
