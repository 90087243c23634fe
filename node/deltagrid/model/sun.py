"""The sun's place and strength, to a fifth of a degree. Importing pvlib would cost a Pi seconds."""

from typing import NamedTuple

import numpy as np

from .arrays import Floats

__all__ = ["Site", "Sun", "sun_at"]


class Site(NamedTuple):
    latitude: float
    longitude: float
    timezone: str = "UTC"  # of the people whose load it is


_SOLAR_CONSTANT_W_M2 = 1361
_J2000_S = 946_728_000


class Sun(NamedTuple):
    cos_zenith: Floats  # negative at night
    azimuth_deg: Floats  # clockwise from north
    solar_hour: Floats  # 12 at true noon
    extraterrestrial_w_m2: Floats  # on a level surface

    @property
    def clear_sky_w_m2(self) -> Floats:
        """Haurwitz's model, which needs nothing but the zenith."""
        height = np.maximum(self.cos_zenith, 1e-6)
        return np.where(self.cos_zenith > 0, 1098 * height * np.exp(-0.059 / height), 0.0)


def sun_at(site: Site, times_s: Floats) -> Sun:
    days = (times_s - _J2000_S) / 86_400
    anomaly = np.radians(357.529 + 0.98560028 * days)
    mean_longitude = np.radians(280.459 + 0.98564736 * days)
    longitude = mean_longitude + np.radians(1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
    tilt, latitude = np.radians(23.439), np.radians(site.latitude)
    declination = np.arcsin(np.sin(tilt) * np.sin(longitude))
    ascension = np.arctan2(np.cos(tilt) * np.sin(longitude), np.cos(longitude))
    angle = 2 * np.pi * days + np.radians(site.longitude) + mean_longitude - ascension
    level = np.cos(declination) * np.cos(angle)
    cos_zenith = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * level
    north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * level
    azimuth = np.arctan2(-np.cos(declination) * np.sin(angle), north)
    strength = _SOLAR_CONSTANT_W_M2 / (1.00014 - 0.01671 * np.cos(anomaly)) ** 2
    solar_hour = (np.degrees(angle) / 15 + 12) % 24
    return Sun(
        cos_zenith, np.degrees(azimuth) % 360, solar_hour, strength * np.maximum(cos_zenith, 0)
    )
