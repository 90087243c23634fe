"""Reading the prices and the home's flow that its budget needs from a plugin's view."""

import math
from statistics import fmean

from deltagrid.files.community import Member
from deltagrid.plugins import Price, View

from .budget import Rates

__all__ = ["RateReader"]

_DAY_S = 86_400


class RateReader:
    """Keeps the prices of the last day and the next. Through a gap, the last ones stay."""

    def __init__(self, member: Member, period_s: int) -> None:
        self._has_pv, self._period_s = bool(member.pv_kw), period_s
        self._has_flex = any(kind.is_flex for kind in member.assets)
        self._prices: list[Price] = []

    def read(self, view: View, time_s: int) -> Rates | None:
        """The rates for the period that begins at `time_s`; None until a price has been seen."""
        if coming := [price for price in view.prices if price.from_s < time_s + _DAY_S]:
            first_s = coming[0].from_s
            past = (p for p in self._prices if p.from_s < first_s and p.until_s > time_s - _DAY_S)
            self._prices = [*past, *coming]
        if not (prices := self._prices):
            return None
        before, now = self._at(time_s - self._period_s), self._at(time_s)
        buys = [price.buy_per_kwh for price in prices]
        # With panels, the heat might have come from the home's own surplus instead.
        sells = [price.sell_per_kwh for price in prices if self._has_pv]
        return Rates(
            before.buy_per_kwh,
            before.sell_per_kwh,
            now.buy_per_kwh,
            now.sell_per_kwh,
            min(buys + sells),
            max(buys + sells),
            self._export_w(view),
            self._has_flex,
        )

    def _at(self, time_s: int) -> Price:
        return next((p for p in reversed(self._prices) if p.from_s <= time_s), self._prices[0])

    def _export_w(self, view: View) -> float:
        history = view.history
        slots = max(self._period_s // history.step_s, 1)
        pv_w, demand_w, flex_w = (
            fmean(column[-slots:] or [0])
            for column in (history.pv_w, history.demand_w, history.flex_w)
        )
        return 0 if math.isnan(export_w := pv_w - demand_w - flex_w) else export_w
