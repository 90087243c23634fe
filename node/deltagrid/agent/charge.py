"""A battery's state of charge."""

from ..devices.driver import Measurement
from ..files.assets import Battery

__all__ = ["ChargeCounter"]


class ChargeCounter:
    def __init__(self, battery: Battery) -> None:
        self._battery = battery

    def soc(self, time_s: float, measurement: Measurement | None) -> float | None:
        """From 0 to 1; None while it is not known. It may be asked twice at one time."""
        return measurement.state_of_charge if measurement else None
