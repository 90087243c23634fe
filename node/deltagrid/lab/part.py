"""The seam between a simulated home's wiring and its assets."""

from typing import Self

from ..model.kinds import Place
from ..model.measurement import Measurement

__all__ = ["Part"]


class Part:
    """The simulated model of one asset. It obeys its orders, so only the agent keeps it safe."""

    rated_w = 0.0
    ied_kind = "heater"  # the simulated IED that shows it in a testbed
    is_storage = False  # it runs after the loads, on what they leave, and is never shed
    limits_pv = False  # it takes no power, and acts through `pv_w`
    order_role = ""  # of the device that gets its orders, if that is not its kind's key
    phases = 1  # over which it spreads its power evenly, from the first
    reads_phase_current = False  # whether its control needs the grid meter's `current_a`

    @classmethod
    def build(cls, key: str, place: Place) -> Self:
        """From its table of settings, which is `place.assets[key]`."""
        raise TypeError(f"{cls.__name__} must say how it is built")

    def draw(self, time_s: float, duration_s: float, order_w: float | None) -> int:
        """The milliwatt-hours that a load takes. With no order, its own control decides."""
        return 0

    def store(
        self, duration_s: float, order_w: float | None, surplus_w: float, on_grid: bool
    ) -> int:
        """The milliwatt-hours that storage takes, or gives if negative."""
        return 0

    def go_without(self, milliwh: int) -> None:
        """Take back a part of the last `draw`, for which an island had no supply."""

    def pv_w(self, available_w: float, order_w: float | None) -> float:
        """The power that it lets the panels give."""
        return available_w

    def measure(self, time_s: float, power_w: float) -> Measurement:
        """What its device shows at this time, after a step at this mean power."""
        return Measurement(power_w)
