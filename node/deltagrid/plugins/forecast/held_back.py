"""What the panels would have given in the hours in which the node limited them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.arrays import HOUR_S, QUARTER_S, resampled
from deltagrid.model.curtailment import Curtailment
from deltagrid.model.sun import Site, sun_at
from deltagrid.plugins import History, Price

from . import weather
from .first_days import PERFORMANCE_RATIO, USUAL_CLEARNESS
from .memory import Memory
from .method import Floats

__all__ = ["HeldBack"]

_STOPPED = "export_stopped"  # the quarters of an hour with a negative price
_QUARTERS_AHEAD, _QUARTERS_KEPT = 96, 400 * 96
_MARGIN_W, _MARGIN_SHARE = 50, 0.02
_LEAST_HELD_SHARE = 0.2  # of a step
_BRIGHT_W_M2, _LEAST_SAMPLE_WH_M2 = 100, 400
_DAY_S, _SECONDS_PER_DEGREE = 86_400, 240


class HeldBack:
    """Finds the limited steps of a history, so that the forecast is of the sun, not the limit."""

    def __init__(
        self, curtailment: Curtailment | None, site: Site, peak_w: float, memory: Memory
    ) -> None:
        limit_kw = curtailment.export_limit_kw if curtailment else None
        self.export_limit_w = math.inf if limit_kw is None else limit_kw * 1000
        self._follows_prices = bool(curtailment and curtailment.at_negative_prices)
        self._site, self._peak_w, self._memory = site, peak_w, memory

    def note_prices(self, time_s: float, prices: Sequence[Price]) -> None:
        """Remember when export stops, because a later view has no past prices."""
        if not self._follows_prices:
            return
        now, stopped = int(time_s // QUARTER_S), self._memory[_STOPPED]
        for quarter in range(now + 1, now + _QUARTERS_AHEAD):
            stopped.pop(quarter, None)  # a price may have been corrected
        for price in prices:
            first, end = price.from_s // QUARTER_S, math.ceil(price.until_s / QUARTER_S)
            if price.sell_per_kwh < 0:
                stopped |= dict.fromkeys(range(max(first, now), min(end, now + _QUARTERS_AHEAD)), 1)
        self._memory.forget_before(_STOPPED, now - _QUARTERS_KEPT)

    def steps(self, history: History, steps: range, step_s: int) -> NDArray[np.bool_]:
        """Whether the limit held the PV back in each step."""
        stopped = list(self._memory[_STOPPED]) if self._follows_prices else []
        if self.export_limit_w == math.inf and not stopped:
            return np.zeros(len(steps), dtype=bool)
        pv_w, demand_w, flex_w = map(np.asarray, (history.pv_w, history.demand_w, history.flex_w))
        quarters = (history.start_s + np.arange(len(pv_w)) * history.step_s) // QUARTER_S
        allowed_w = np.where(np.isin(quarters, stopped), 0, self.export_limit_w)
        export_w = pv_w - demand_w - flex_w
        is_at_limit = (pv_w > 0) & (export_w >= allowed_w * (1 - _MARGIN_SHARE) - _MARGIN_W)
        # A load or a battery that follows the surplus leaves no export either, with no limit.
        is_held = is_at_limit & ((export_w > _MARGIN_W) | (np.abs(flex_w) < _MARGIN_W))
        return resampled(history, is_held.tolist(), steps, step_s) >= _LEAST_HELD_SHARE

    def hourly_pv_w(self, history: History, hours: range) -> Floats:
        """The measured PV, raised in limited hours to what the day's other hours suggest.

        Leaving those hours out would not do: they are the sunny ones.
        """
        pv_w = resampled(history, history.pv_w, hours, HOUR_S)
        if not (is_held := self.steps(history, hours, HOUR_S)).any():
            return pv_w
        middles_s = (np.array(hours) + 0.5) * HOUR_S
        sky_w_m2 = USUAL_CLEARNESS * sun_at(self._site, middles_s).clear_sky_w_m2
        if (forecast := weather.recall(self._memory, hours).get("ghi")) is not None:
            sky_w_m2 = np.where(np.isnan(forecast), sky_w_m2, forecast)
        days = ((middles_s + _SECONDS_PER_DEGREE * self._site.longitude) // _DAY_S).astype(int)
        days -= days[0]
        is_sample = ~is_held & np.isfinite(pv_w) & (sky_w_m2 > _BRIGHT_W_M2)
        given, shone = (np.bincount(days, np.where(is_sample, v, 0)) for v in (pv_w, sky_w_m2))
        by_rating = PERFORMANCE_RATIO * self._peak_w / 1000
        gains = np.where(shone >= _LEAST_SAMPLE_WH_M2, given / np.maximum(shone, 1), by_rating)
        sun_w = np.minimum(gains[days] * sky_w_m2, self._peak_w)
        return np.where(is_held, np.maximum(pv_w, sun_w), pv_w)
