"""Telling a forecast's lasting bias from its chance errors."""

import math

from deltagrid.model.battery import clamp

__all__ = ["Bias"]

_MEMORY_S = 7 * 86_400
_TOLERATED_HOURS = 2  # of the panels' rated power
_TOLERATED_RATIO = 2


class Bias:
    """One home's recent errors in each direction. Loads can shift energy, but not make it vanish.

    So errors count for less, and then for nothing, once their direction far outweighs the other.
    """

    def __init__(self, pv_kw: float, period_s: int) -> None:
        self.over_wh = self.under_wh = 0.0  # PV above and below its forecast
        self._tolerated_wh = _TOLERATED_HOURS * pv_kw * 1000
        self._hours, self._kept = period_s / 3600, math.exp(-period_s / _MEMORY_S)

    def discounted_w(self, error_w: float) -> float:
        """Count a period's error, and give the part of it that is put down to bias."""
        self.over_wh = self.over_wh * self._kept + max(error_w, 0) * self._hours
        self.under_wh = self.under_wh * self._kept + max(-error_w, 0) * self._hours
        return error_w * self.share(error_w)

    def share(self, sign: float) -> float:
        """The share that is discounted of an error with this sign."""
        if not self._tolerated_wh:
            return 0
        same_wh, other_wh = (self.over_wh, self.under_wh)[:: 1 if sign > 0 else -1]
        return clamp((same_wh - _TOLERATED_RATIO * other_wh) / self._tolerated_wh - 1, 0, 1)
