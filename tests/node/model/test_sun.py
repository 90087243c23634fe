"""The sun's place against pvlib's."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from deltagrid.model.sun import Site, sun_at


@pytest.mark.parametrize("site", [Site(40, -4), Site(-34, 151), Site(78, 16), Site(0, -179)])
def test_the_sun_agrees_with_pvlib(site):
    times_s = np.random.default_rng(0).integers(1.4e9, 2.1e9, 500)
    times = pd.to_datetime(times_s, unit="s", utc=True)
    theirs = pvlib.solarposition.get_solarposition(times, site.latitude, site.longitude)
    ours, zenith = sun_at(site, times_s.astype(float)), theirs["zenith"].to_numpy()
    assert np.degrees(np.arccos(ours.cos_zenith)) == pytest.approx(zenith, abs=0.2)
    turn = (ours.azimuth_deg - theirs["azimuth"].to_numpy() + 180) % 360 - 180
    assert np.abs(turn * np.sin(np.radians(zenith))).max() < 0.2
    normal = pvlib.irradiance.get_extra_radiation(times, solar_constant=1361).to_numpy()
    level = normal * np.cos(np.radians(zenith)).clip(0)
    assert ours.extraterrestrial_w_m2 == pytest.approx(level, abs=5)
