import numpy as np
import pytest

from deltagrid.model.sun import Site, sun_at
from deltagrid.plugins.forecast.method import Known, UnfitError
from deltagrid.plugins.forecast.pv import (
    KIND,
    day_classes,
    power_from_irradiance,
    short_term_correction,
)

MADRID = Site(40.4, -3.7)
MARCH_S = 1_709_251_200


def roof(days, peak_kw=4.0, feed=True):
    clear = sun_at(MADRID, MARCH_S + 1800 + 3600.0 * np.arange(days * 24)).clear_sky_w_m2
    ghi = clear * np.repeat(np.random.default_rng(2).uniform(0.5, 1, days), 24)
    weather = {"ghi": ghi, "humidity": 100 - ghi / 10} if feed else {}
    return Known(MADRID, MARCH_S, 3600, peak_kw * ghi / 1000, weather)


@pytest.mark.parametrize("method", KIND.methods)
@pytest.mark.parametrize(("hour", "steps"), [(0, 1), (11, 48)])
def test_any_hour_and_horizon(method, hour, steps):
    data, now = roof(24), 20 * 24 + hour
    data.measured[now - 23] = 5000
    issued = KIND.forecaster(method).forecast(data.until(now, steps), steps, 0.8)
    expected, lower, upper = issued.forecast
    assert issued.method == method
    assert np.all((lower >= 0) & (lower <= expected) & (expected <= upper))
    error_kw = np.abs(expected - data.measured[now : now + steps]).max()
    assert error_kw < (0.4 if method in ("default", "boosting") else 1.5)


def test_two_days_of_own_history_serve_in_any_unit():
    kw, watts = (
        KIND.forecaster().forecast(roof(2, peak, feed=False), 48, 0.8) for peak in (4, 4000)
    )
    assert kw.method == "own-history"
    assert 1 < kw.forecast.expected.max() < 4
    np.testing.assert_allclose(np.array(kw.forecast) * 1000, watts.forecast)


def test_a_roof_that_gives_nothing_is_forecast_to_give_nothing():
    assert not KIND.forecaster().forecast(roof(12, 0, feed=False), 24, 0.8).forecast.expected.any()


def test_power_follows_the_formula_and_the_tilt():
    times_s, ghi = MARCH_S + np.array([0, 12.5 * 3600]), np.array([0.0, 200])
    level = power_from_irradiance(MADRID, times_s, ghi, 4, tilt_deg=0, temperature_c=30)
    np.testing.assert_allclose(level, [0, 0.927 * 4 * 0.2 * (1 - 0.004 * 11.25)], rtol=0.01)
    south, north = (
        power_from_irradiance(MADRID, times_s, ghi * 3, 4, azimuth_deg=azimuth)[1]
        for azimuth in (180, 0)
    )
    assert south > 2 * north


def test_day_classes_find_the_shapes_and_rank_them_by_error():
    bell, heights = np.maximum(np.sin((np.arange(24) - 6) * np.pi / 12), 0), np.arange(30) % 5 + 1
    forecasts = np.array([np.roll(bell, day % 2) * height for day, height in enumerate(heights)])
    measured = forecasts * (1 + 0.5 / heights[:, None])
    forecasts[0, 12] = np.nan
    classes = day_classes(forecasts, measured)
    assert classes.labels.tolist() == [-1, *(5 - heights[1:])]
    assert classes.classify(4.9 * bell) == 0
    with pytest.raises(UnfitError, match="5 days"):
        day_classes(forecasts[:3], measured[:3])


def test_correction_scales_half_an_hour_up_to_the_recent_level():
    forecast, measured = np.full(204, 2.0), np.full(200, 2.5)
    measured[-6:-2] = 1
    assert short_term_correction(measured, forecast, 900).tolist() == [1, 1, 2, 2]
    measured[-6:-2] = 8
    assert short_term_correction(measured, forecast, 900).tolist() == [2.5, 2.5, 2, 2]
    measured[-6:-2] = np.nan
    assert short_term_correction(measured, forecast, 900).tolist() == [2, 2, 2, 2]
    with pytest.raises(ValueError, match="30 minutes"):
        short_term_correction(measured, forecast, 3600)
