"""PV power from horizontal irradiance, after Moreno et al. 2021 (doi:10.3390/s21165648)."""

import numpy as np

from deltagrid.model.sun import Site, sun_at

from ..method import Floats

__all__ = ["power_from_irradiance"]

_SYSTEM_EFFICIENCY = 0.927
_LOSS_PER_K = 0.004
_HEATING_K_PER_W_M2 = 25 / 800


def power_from_irradiance(
    site: Site,
    times_s: Floats,
    ghi_w_m2: Floats,
    peak_kw: float,
    tilt_deg: float = 30,
    azimuth_deg: float = 180,
    temperature_c: Floats | float = 20,
    shading: Floats | float = 1,
) -> Floats:
    """Power in kW at these Unix times, which are the middles of the steps. Needs pvlib.

    The azimuth runs clockwise from north, and `shading` is the share of power that remains.
    Missing irradiance gives NaN by day; a missing temperature counts as 20 C.
    """
    from pvlib import iam, irradiance

    sun = sun_at(site, np.asarray(times_s, dtype=np.float64))
    zenith_deg = np.degrees(np.arccos(np.clip(sun.cos_zenith, -1, 1)))
    moments = np.asarray(times_s).astype(np.int64).astype("datetime64[s]").astype("datetime64[D]")
    day_of_year = (moments - moments.astype("datetime64[Y]")).astype(int) + 1
    ghi = np.maximum(ghi_w_m2, 0)
    split = irradiance.erbs(ghi, zenith_deg, day_of_year)
    angles = tilt_deg, azimuth_deg, zenith_deg, sun.azimuth_deg
    plane = irradiance.get_total_irradiance(
        *angles,
        dni=split["dni"],
        ghi=ghi,
        dhi=split["dhi"],
        dni_extra=irradiance.get_extra_radiation(day_of_year),
        model="haydavies",
    )
    w_m2 = plane["poa_direct"] * iam.martin_ruiz(irradiance.aoi(*angles)) + plane["poa_diffuse"]
    cell_c = np.nan_to_num(temperature_c, nan=20) + _HEATING_K_PER_W_M2 * w_m2
    kw = shading * _SYSTEM_EFFICIENCY * peak_kw * w_m2 / 1000 * (1 - _LOSS_PER_K * (cell_c - 25))
    return np.where((sun.cos_zenith <= 0) & ~(ghi > 0), 0.0, np.maximum(kw, 0))
