"""What a load would be taking if it had always been left to its thermostat."""

import math

from deltagrid.model.thermal_physics import model_of
from deltagrid.model.thermostat import HotWater, SpaceHeating

__all__ = ["Baseline"]

_SETTLED = 0.01  # of the thermostat's band, and so of the load's rating
_STEADY = 0.05  # of the band, in a period
_LEARNING_S = 1800


class Baseline:
    """Estimates the power that a load would take if it had never been steered.

    A model holds the warmth that steering has added, and this is taken off the sensor's reading. So
    water use and weather need no forecast: they reach the baseline through the real sensor.
    """

    def __init__(self, load: HotWater | SpaceHeating, slot_seconds: int) -> None:
        self.power_w = 0.0
        self.closed_kwh = 0.0  # the added heat that the last `follow` stopped tracking
        self._load, self._added = load, model_of(load)
        self._step_s = min(self._added.step_s, slot_seconds)
        self._reading_c: float | None = None
        self._offset_c = 0.0  # how much warmer than its settings say the real thermostat acts

    @property
    def added_c(self) -> float:
        return self._added.temperature_c

    @property
    def added_kwh(self) -> float:
        return self._added.heat_kwh

    @property
    def is_settled(self) -> bool:
        return abs(self.added_c) < _SETTLED * self._load.thermostat_band_c

    def follow(
        self, duration_s: float, power_w: float, reading_c: float, *, was_steered: bool
    ) -> float:
        """Advance by this time, given the load's power and reading. Return the mean baseline."""
        before_c, self._reading_c, self.closed_kwh = self._reading_c, reading_c, 0
        if before_c is not None and not was_steered:
            self._learn(duration_s, power_w, before_c, reading_c)
        # A load that is left alone is its own baseline, however wrong the model is.
        if before_c is None or (self.is_settled and not was_steered):
            if self.added_c:
                self.closed_kwh, self._added = self.added_kwh, model_of(self._load)
            self.power_w = mean_w = power_w
        else:
            steps, mean_w = math.ceil(duration_s / self._step_s), 0.0
            for step in range(steps):
                self._switch(before_c + (reading_c - before_c) * step / steps)
                self._added.heat(power_w - self.power_w, duration_s / steps)
                mean_w += self.power_w / steps
        self._switch(reading_c)
        return mean_w

    def thermostat_w(self, reading_c: float, *, was_on: bool) -> float:
        """What the real thermostat takes at this reading, as far as that has been learnt."""
        return self._load.thermostat_w(reading_c - self._offset_c, was_on=was_on)

    def _learn(self, duration_s: float, power_w: float, before_c: float, reading_c: float) -> None:
        """Watch the real thermostat. A tenth of a degree, unseen, costs more than the budget."""
        load, band_c = self._load, self._load.thermostat_band_c
        share = power_w / (load.power_kw * 1000)
        is_steady = abs(reading_c - before_c) < _STEADY * band_c
        if load.modulating and is_steady and _SETTLED < share < 1 - _SETTLED:
            offset_c = (before_c + reading_c) / 2 - load.target_c - (0.5 - share) * band_c
            self._offset_c += (offset_c - self._offset_c) * min(duration_s / _LEARNING_S, 1)

    def _switch(self, reading_c: float) -> None:
        self.power_w = self.thermostat_w(reading_c - self.added_c, was_on=self.power_w > 0)
