"""The money that one battery cycle a day saves, by charging off-peak for use in the peak."""

from collections.abc import Callable, Sequence
from statistics import fmean

from deltagrid.model.battery import Battery
from deltagrid.plugins import Price, Series

__all__ = ["Savings"]

_STEP_S = 900
_DAY_S = 86_400
_DAYS = 365


class Savings:
    """Estimates the yearly saving from the prices seen for the last day and the next."""

    def __init__(self, battery: Battery, currency: str, is_peak: Callable[[float], bool]) -> None:
        self._battery, self._currency, self._is_peak = battery, currency, is_peak
        self._seen: dict[int, tuple[bool, float]] = {}  # by time: peak or not, and the price
        self._last: Series | None = None

    def series(self, time_s: float, prices: Sequence[Price]) -> Series:
        start_s = int(time_s // _STEP_S) * _STEP_S
        if not (self._last and self._last.values and self._last.start_s == start_s):
            self._note(start_s, prices)
            values, note = self._estimate()
            unit = f"{self._currency}/year"
            self._last = Series("backup_saving", unit, start_s, _STEP_S, values, note=note[:300])
        return self._last

    def _note(self, start_s: int, prices: Sequence[Price]) -> None:
        self._seen = {at_s: each for at_s, each in self._seen.items() if at_s > start_s - _DAY_S}
        for at_s in range(start_s, start_s + _DAY_S, _STEP_S):
            if price := next((p for p in prices if p.from_s <= at_s < p.until_s), None):
                self._seen[at_s] = self._is_peak(at_s), price.buy_per_kwh

    def _estimate(self) -> tuple[tuple[float, ...], str]:
        peak, off_peak = (
            [price for is_peak, price in self._seen.values() if is_peak == wanted]
            for wanted in (True, False)
        )
        if not (peak and off_peak):
            return (), "The saving needs prices for both the peak and the off-peak hours."
        battery, currency = self._battery, self._currency
        dear, cheap, efficiency = fmean(peak), fmean(off_peak), battery.efficiency
        depth = battery.max_soc - battery.min_soc
        cycled_kwh = battery.capacity_kwh * depth * _DAYS
        saving = cycled_kwh * (dear * efficiency - cheap / efficiency)
        # Tradacete prices the spread on what is delivered, as if the losses cost nothing.
        lossless = cycled_kwh * efficiency * (dear - cheap)
        return (round(saving, 2),), (
            f"{battery.capacity_kwh:g} kWh at {depth:.0%} depth, {efficiency:.0%} efficiency each "
            f"way and a spread of {dear - cheap:.3f} {currency}/kWh: a cycle a day saves "
            f"{saving:.0f} {currency} a year. Wear is not counted. By Tradacete's formula, which "
            f"does not pay for the losses, it saves {lossless:.0f} {currency} a year."
        )
