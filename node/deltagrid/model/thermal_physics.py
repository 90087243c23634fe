"""Thermal models after Ruiz-Abellon et al. 2019 (doi:10.3390/en13010011).

Each starts at zero, in surroundings at zero. Heated by a difference in power, it then gives the
difference in temperature which that makes, whatever the weather and the occupants do.
"""

from .thermostat import J_PER_KWH, TAP_C, WATER_J_PER_LITRE_K, HotWater, SpaceHeating

__all__ = ["Building", "Cylinder", "model_of"]

_LONGEST_STEP_S = 300
_BETWEEN_LAYERS = 2  # times the tank's loss
# Shares of a building's loss: by windows and draughts, the walls, and the floor.
_DIRECT, _WALL, _FLOOR = 0.4, 0.45, 0.15
_INNER = 0.1  # of a wall's or floor's resistance lies between the air and its mass


class Cylinder:
    """Two equal layers of water. The element is in the lower, and the tap draws from the upper."""

    def __init__(self, load: HotWater) -> None:
        self.lower_c = self.upper_c = self.room_c = 0.0
        self._mains_c = load.mains_c
        self._layer_litres = load.litres / 2
        self._layer_j_per_k = self._layer_litres * WATER_J_PER_LITRE_K
        self._loss_w_per_k = load.loss_w_per_k / 2
        self._between_w_per_k = load.loss_w_per_k * _BETWEEN_LAYERS
        settling_s = self._layer_j_per_k / (self._loss_w_per_k + self._between_w_per_k)
        self.step_s = min(_LONGEST_STEP_S, load.response_s, settling_s / 2)

    @property
    def temperature_c(self) -> float:
        """The layers' mean, as from a sensor halfway up. The tap's water is never colder."""
        return (self.lower_c + self.upper_c) / 2

    @property
    def heat_kwh(self) -> float:
        return (self.lower_c + self.upper_c) * self._layer_j_per_k / J_PER_KWH

    def heat(self, power_w: float, duration_s: float) -> None:
        """For at most `step_s`."""
        lower_c, upper_c, k_per_w = self.lower_c, self.upper_c, duration_s / self._layer_j_per_k
        down_w = self._between_w_per_k * (upper_c - lower_c)
        lower_c += (power_w + down_w - self._loss_w_per_k * (lower_c - self.room_c)) * k_per_w
        upper_c -= (down_w + self._loss_w_per_k * (upper_c - self.room_c)) * k_per_w
        if lower_c > upper_c:  # warm water rises
            lower_c = upper_c = (lower_c + upper_c) / 2
        self.lower_c, self.upper_c = lower_c, upper_c

    def draw(self, tap_litres: float) -> None:
        """The tap mixes in cold water, so a hotter tank gives up less of its own."""
        while tap_litres > 0:
            litres = min(tap_litres, self._layer_litres / 4)
            hot_share = (TAP_C - self._mains_c) / (max(self.upper_c, TAP_C) - self._mains_c)
            moved = litres * hot_share / self._layer_litres
            self.upper_c += moved * (self.lower_c - self.upper_c)
            self.lower_c += moved * (self._mains_c - self.lower_c)
            tap_litres -= litres


class Building:
    """Indoor air, walls that lose heat to the outdoors, and a floor that loses it to the ground."""

    def __init__(self, load: SpaceHeating) -> None:
        self.temperature_c = self.wall_c = self.floor_c = 0.0
        self.outdoor_c = self.ground_c = self.gains_w = 0.0
        self._loss_w_per_k = loss = load.loss_w_per_k
        self._direct_w_per_k = loss * _DIRECT
        self._wall_w_per_k, self._floor_w_per_k = loss * _WALL, loss * _FLOOR
        self._air_j_per_k = load.capacity_j_per_k
        self._wall_j_per_k = load.wall_kwh_per_k * J_PER_KWH
        self._floor_j_per_k = load.floor_kwh_per_k * J_PER_KWH
        lightest_j_per_k = min(self._air_j_per_k, self._wall_j_per_k, self._floor_j_per_k)
        settling_s = lightest_j_per_k / (loss * (_DIRECT + (_WALL + _FLOOR) / _INNER))
        self.step_s = min(_LONGEST_STEP_S, load.response_s, settling_s / 2)

    @property
    def heat_kwh(self) -> float:
        mass_j = self.wall_c * self._wall_j_per_k + self.floor_c * self._floor_j_per_k
        return (self.temperature_c * self._air_j_per_k + mass_j) / J_PER_KWH

    def holding_w(self, air_c: float) -> float:
        """The power that keeps the air at this temperature for good."""
        outside_c = (1 - _FLOOR) * self.outdoor_c + _FLOOR * self.ground_c
        return self._loss_w_per_k * (air_c - outside_c) - self.gains_w

    def settle(self, air_c: float) -> None:
        """As if the air had long been at this temperature."""
        self.temperature_c = air_c
        self.wall_c = air_c + _INNER * (self.outdoor_c - air_c)
        self.floor_c = air_c + _INNER * (self.ground_c - air_c)

    def heat(self, power_w: float, duration_s: float) -> None:
        """For at most `step_s`."""
        air_c = self.temperature_c
        to_wall_w = self._wall_w_per_k / _INNER * (air_c - self.wall_c)
        to_floor_w = self._floor_w_per_k / _INNER * (air_c - self.floor_c)
        from_wall_w = self._wall_w_per_k / (1 - _INNER) * (self.wall_c - self.outdoor_c)
        from_floor_w = self._floor_w_per_k / (1 - _INNER) * (self.floor_c - self.ground_c)
        lost_w = to_wall_w + to_floor_w + self._direct_w_per_k * (air_c - self.outdoor_c)
        self.temperature_c += (power_w + self.gains_w - lost_w) * duration_s / self._air_j_per_k
        self.wall_c += (to_wall_w - from_wall_w) * duration_s / self._wall_j_per_k
        self.floor_c += (to_floor_w - from_floor_w) * duration_s / self._floor_j_per_k


def model_of(load: HotWater | SpaceHeating) -> Cylinder | Building:
    return Cylinder(load) if isinstance(load, HotWater) else Building(load)
