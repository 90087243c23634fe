"""A simulated car at its wallbox."""

from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

from ..model.car import Car
from ..model.kinds import Place
from ..model.measurement import Measurement
from .part import Part

__all__ = ["SimulatedCar", "Visit"]


@dataclass
class Visit:
    """One stay at the wallbox, as far as the simulation covers it."""

    from_s: float
    departure_s: float
    charged_milliwh: int = 0


class SimulatedCar(Part):
    """A car that arrives each day with room for its need. With no order, it charges at once.

    It takes any power that it is told to, so only the agent keeps to 6 A and to the fuse.
    """

    ied_kind, reads_phase_current = "load", True

    def __init__(self, car: Car, zone: ZoneInfo) -> None:
        self.car = car
        self.visits: list[Visit] = []
        self.rated_w, self.phases = car.power_w, car.phases
        self._zone = zone

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        return cls(place.assets[key], place.zone)

    def draw(self, time_s: float, duration_s: float, order_w: float | None) -> int:
        car, visits = self.car, self.visits
        if not car.is_home(time_s, self._zone):
            return 0
        if not visits or time_s >= visits[-1].departure_s:
            visits.append(Visit(time_s, car.departure_s(time_s, self._zone)))
        visit = visits[-1]
        power_w = self.rated_w if order_w is None else min(max(order_w, 0), self.rated_w)
        offered_milliwh = int(power_w * min(duration_s, visit.departure_s - time_s) / 3.6 + 1e-6)
        taken_milliwh = min(offered_milliwh, car.need_milliwh - visit.charged_milliwh)
        visit.charged_milliwh += taken_milliwh
        return taken_milliwh

    def go_without(self, milliwh: int) -> None:
        if milliwh:
            self.visits[-1].charged_milliwh -= milliwh

    def measure(self, time_s: float, power_w: float) -> Measurement:
        return Measurement(power_w, ready=self.car.is_home(time_s, self._zone))
