"""What a car still needs, counted from metered slots alone so that a restart can count it again."""

import math
from collections import defaultdict
from zoneinfo import ZoneInfo

from ..model.car import Car

__all__ = ["Need"]

_IDLE_S = 900  # after which a car that is past its departure has had all that it will take
_IDLE_W = 50
_ENOUGH_MILLIWH = 1000  # a wallbox counts whole watt-hours at best
_LONGEST_DAY_S = 26 * 3600


class Need:
    """A car's energy from one departure to the next, however often it is plugged in.

    A day is named by the departure that ends it. What a car lacks then is overdue. Energy that
    follows at once makes that up first, and so is not taken off the next day's need.
    """

    def __init__(self, car: Car, zone: ZoneInfo, slot_seconds: int) -> None:
        self.gone_s = math.inf  # when the car was first seen to be away, since its last departure
        self._car, self._zone, self._slot_seconds = car, zone, slot_seconds
        self._day_s = self._counted_until_s = -math.inf  # of the last slot
        self._charged_milliwh = self._overdue_milliwh = self._idle_s = 0
        self._open_milliwh = defaultdict[float, float](float)  # since that slot, by day

    def note_slot(self, slot: int, milliwh: int) -> None:
        seconds = self._slot_seconds
        self._open_milliwh.clear()
        if (start_s := slot * seconds) >= self._day_s:
            day_s = self._car.departure_s(start_s, self._zone)
            self._overdue_milliwh = self._carried_milliwh(day_s)
            self._day_s, self._charged_milliwh, self._idle_s = day_s, 0, 0
        made_up = min(max(milliwh, 0), self._overdue_milliwh)
        self._overdue_milliwh -= made_up
        self._charged_milliwh += milliwh - made_up
        self._counted_until_s = start_s + seconds
        self._idle_s = 0 if milliwh * 3.6 > _IDLE_W * seconds else self._idle_s + seconds
        if self._idle_s >= _IDLE_S or self.gone_s <= self._counted_until_s:
            self._overdue_milliwh = 0

    def note_power(self, day_s: float, from_s: float, until_s: float, power_w: float) -> None:
        """Count a measured power for the part of this time that no slot covers yet."""
        if (duration_s := until_s - max(from_s, self._counted_until_s)) > 0:
            self._open_milliwh[day_s] += power_w * duration_s / 3.6

    def left_milliwh(self, day_s: float) -> int:
        """What it still needs before this departure."""
        charged = self._charged_milliwh if day_s == self._day_s else 0
        unmetered = max(self._open_milliwh.get(day_s, 0) - self._carried_milliwh(day_s), 0)
        left = round(self._car.need_milliwh - charged - unmetered)
        return left if left >= _ENOUGH_MILLIWH else 0

    def is_overdue(self, day_s: float) -> bool:
        """Whether it has stayed beyond the departure before this one, and still lacks energy."""
        lacking = self._carried_milliwh(day_s) - self._open_milliwh.get(day_s, 0)
        return self.gone_s == math.inf and lacking >= _ENOUGH_MILLIWH

    def _carried_milliwh(self, day_s: float) -> int:
        """What is overdue on this day, as far as slots have counted it."""
        if day_s == self._day_s:
            return self._overdue_milliwh
        return self.left_milliwh(self._day_s) if 0 < day_s - self._day_s < _LONGEST_DAY_S else 0
