"""Turning a changing surplus into orders that spare a wallbox's relay and a car's charger."""

import math

from ..model.car import Car
from .relay import Relay

__all__ = ["Lasting", "Pilot"]

_START_S, _STOP_S = 120, 180  # that the surplus must suffice, or fail, before the relay moves
_STAYS_ON_SHARE = 0.75  # of the least power
_STEADY_S = 60  # between changes of the current, so that the meters have shown the last one


class Lasting:
    """How long a condition has held, counted from the last moment at which it did not."""

    def __init__(self) -> None:
        self.held_s = 0.0
        self._since_s = math.inf

    def note(self, time_s: float, *, is_so: bool) -> None:
        self._since_s = min(self._since_s, time_s) if is_so else time_s
        self.held_s = time_s - self._since_s


class Pilot:
    """Chooses a car's power before the fuse has its say: nothing, or 6 A or more."""

    def __init__(self, car: Car) -> None:
        self.ordered_w = 0.0
        self._car = car
        self._relay = Relay()
        self._sunny, self._clouded = Lasting(), Lasting()
        self._changed_s = self._asked_s = -math.inf
        self._terms = 0.0, 0

    @property
    def is_on(self) -> bool:
        return self._relay.is_on

    def rests(self, time_s: float) -> bool:
        return not self.is_on and self._relay.wait_s(time_s) > 0

    def note_order(self, time_s: float, power_w: float) -> None:
        if power_w != self.ordered_w:
            self.ordered_w, self._changed_s = power_w, time_s
        self._relay.move(time_s, on=power_w > 0)
        if self._asked_s != time_s:  # no car, or no need: earlier sun says nothing of the next
            self._sunny.note(time_s, is_so=False)

    def wanted_w(
        self, time_s: float, floor_w: float, sun_w: float, order_w: int, *, is_late: bool
    ) -> float:
        """The power to take. `floor_w` is taken from any source, and `sun_w` is the home's own."""
        car, self._asked_s = self._car, time_s
        # A surplus too small to charge with is in the home's balance, and so already in the order.
        free_w = (sun_w if sun_w >= car.least_w or not order_w else 0) + order_w
        self._sunny.note(time_s, is_so=free_w >= car.least_w)
        self._clouded.note(time_s, is_so=free_w < _STAYS_ON_SHARE * car.least_w)
        is_steady = 0 < time_s - self._changed_s < _STEADY_S
        terms, self._terms = self._terms, (floor_w, order_w)
        if self.is_on:
            has_ended = self._clouded.held_s >= _STOP_S and not self._relay.wait_s(time_s)
            if has_ended and not floor_w:
                return 0
            if is_steady and terms == self._terms:
                return self.ordered_w
        else:
            is_resting = is_steady if is_late else self.rests(time_s)
            is_called = floor_w or order_w >= car.least_w or self._sunny.held_s >= _START_S
            if is_resting or not is_called:
                return 0
        return min(max(free_w, floor_w + order_w, car.least_w), car.power_w)
