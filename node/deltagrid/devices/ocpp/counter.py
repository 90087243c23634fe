"""The wallbox's energy counter, from values that may arrive late and out of order."""

from .timing import NEVER_S

__all__ = ["Counter"]

_ROUNDING_WH = 100
_FALLS_TO_BELIEVE = 3


class Counter:
    """The newest value of the counter. It goes on counting where each charge starts from zero.

    A jump, or a fall that lasts, is passed on, and the node judges it like any other device's.
    """

    def __init__(self) -> None:
        self._shown_wh: float | None = None
        self._stamp_s = NEVER_S
        self._earlier_wh = 0.0
        self._may_restart = False
        self._falls = 0

    @property
    def total_wh(self) -> float | None:
        return None if self._shown_wh is None else self._earlier_wh + self._shown_wh

    def note_start(self, value_wh: float, stamp_s: float) -> None:
        """A charge began. Some wallboxes say zero here, though their counter goes on."""
        if value_wh:
            self.take(value_wh, stamp_s, is_present=False)
        elif stamp_s >= self._stamp_s:
            self._may_restart = True

    def take(self, value_wh: float, stamp_s: float, *, is_present: bool) -> None:
        """Take in a value. One that is not the present one can only raise the counter."""
        shown_wh = self._shown_wh or 0
        if stamp_s < self._stamp_s and not is_present:
            return
        if value_wh < shown_wh:
            if self._may_restart and value_wh:
                self._earlier_wh += shown_wh
            elif self._may_restart or not is_present or shown_wh - value_wh <= _ROUNDING_WH:
                return
            elif (falls := self._falls + 1) < _FALLS_TO_BELIEVE:
                self._falls = falls
                return
        self._shown_wh, self._stamp_s = value_wh, stamp_s
        self._may_restart, self._falls = False, 0
