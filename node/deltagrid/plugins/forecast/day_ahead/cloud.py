"""Cloud cover for the methods of Moreno et al. 2020 (doi:10.1109/ACCESS.2020.3036140)."""

import numpy as np
from numpy.typing import NDArray

from deltagrid.model.sun import Site, sun_at

from ..method import Floats, UnfitError
from .days import Days, ratio

__all__ = ["cloud_classes", "cloud_cover_factor", "cover_from_irradiance", "cover_of"]

_KM_PER_DEGREE = 111.2
_CLASS_EDGES = (0.25, 0.75)  # sunny, cloudy, overcast


def cloud_cover_factor(
    site: Site,
    time_s: float,
    latitudes: Floats,
    longitudes: Floats,
    cover: Floats,
    cloud_height_km: float = 15,
    margin_km: float = 20,
) -> float:
    """Mean of `cover[latitude, longitude]` within a margin of the path towards the sun.

    The path ends where the ray reaches the cloud height. A grid too coarse to have a point
    there gives its nearest, so a point forecast serves as it is.
    """
    if cover.shape != (len(latitudes), len(longitudes)):
        raise ValueError("cover needs a row for each latitude and a column for each longitude")
    if not np.isfinite(cover).any():
        raise UnfitError("the grid holds no cloud cover")
    sun = sun_at(site, np.array([time_s], dtype=np.float64))
    height, azimuth = float(sun.cos_zenith[0]), np.radians(sun.azimuth_deg[0])
    reach_km = cloud_height_km * np.sqrt(max(1 - height**2, 0)) / height if height > 0 else 0
    north_km = (latitudes[:, None] - site.latitude) * _KM_PER_DEGREE
    east_deg = (longitudes[None, :] - site.longitude + 180) % 360 - 180
    east_km = east_deg * _KM_PER_DEGREE * np.cos(np.radians(site.latitude))
    along_km = np.clip(east_km * np.sin(azimuth) + north_km * np.cos(azimuth), 0, reach_km)
    off_km = np.hypot(east_km - along_km * np.sin(azimuth), north_km - along_km * np.cos(azimuth))
    off_km[~np.isfinite(cover)] = np.inf
    return float(cover[off_km <= max(margin_km, off_km.min())].mean())


def cover_from_irradiance(ghi_w_m2: Floats, clear_sky_w_m2: Floats) -> Floats:
    """Estimate cloud cover: 0 under a clear sky, 1 at a quarter of its light, and NaN at night."""
    return np.clip((1 - ratio(ghi_w_m2, clear_sky_w_m2)) / 0.75, 0, 1)


def cover_of(days: Days) -> Floats:
    """Give the forecast cloud cover. Where there is none, derive it from forecast irradiance."""
    nothing = np.full_like(days.measured, np.nan)
    given = days.weather.get("cloud_cover", nothing)
    # With the sun on the horizon, the clear sky rounds to nothing although the hour is lit.
    clear_w_m2 = np.maximum(days.clear_w_m2, days.daylight * 1e-3)
    derived = cover_from_irradiance(days.weather.get("ghi", nothing), clear_w_m2)
    return np.where(np.isnan(given), derived, given)


def cloud_classes(days: Days) -> NDArray[np.intp]:
    """Give each hour the forecast class of its day: 0 sunny, 1 cloudy or unknown, 2 overcast."""
    return np.digitize(days.daily_mean(cover_of(days), 0.5), _CLASS_EDGES)
