from dataclasses import replace

import numpy as np
import pytest

from deltagrid.model.sun import Site, sun_at
from deltagrid.plugins.forecast.backtest import backtest
from deltagrid.plugins.forecast.day_ahead import KIND, cloud_cover_factor, cover_from_irradiance
from deltagrid.plugins.forecast.day_ahead.cloud import cover_of
from deltagrid.plugins.forecast.day_ahead.days import days_of
from deltagrid.plugins.forecast.method import Known, UnfitError

MADRID = Site(40.4, -3.7)
MARCH_S, DECEMBER_S = 1_709_251_200, 1_701_388_800


def weather_days(days, site=MADRID, start_s=MARCH_S, inputs=("ghi", "cloud_cover", "temperature")):
    """A weather model that is noisy, and a quarter too bright."""
    random, hours = np.random.default_rng(1), days * 24
    clear = sun_at(site, start_s + 1800 + 3600.0 * np.arange(hours)).clear_sky_w_m2
    cover = np.repeat(random.uniform(0, 1, days), 24)
    sky = 1 - 0.7 * cover
    weather = {"ghi": 1.25 * clear * sky, "cloud_cover": cover, "temperature": 10 + clear / 90}
    measured = clear * np.clip(sky + random.normal(0, 0.08, hours), 0, None)
    return Known(site, start_s, 3600, measured, {name: weather[name] for name in inputs})


def forecast(data, method="default", day=20):
    return KIND.forecaster(method).forecast(data.until(day * 24 - 2, 26), 26, 0.8)


@pytest.mark.parametrize("method", KIND.methods)
def test_gaps_and_spikes_leave_a_sane_forecast(method):
    data = weather_days(21)
    truth = data.measured[-26:].copy()
    data.measured[100:160], data.measured[[444, 468]] = np.nan, (np.inf, 90_000)
    (expected, lower, upper), used, _ = forecast(data, method)
    assert used == method
    assert np.all((lower >= 0) & (lower <= expected) & (expected <= upper))
    assert not upper[:7].any()
    assert upper[14] > lower[14]
    assert np.abs(expected - truth).max() < 500


def test_default_beats_the_simple_methods_and_its_intervals_hold():
    data, errors = weather_days(56), {}
    for method in ("persistence", "weather-model", "default"):
        results = backtest(data, KIND.issues(data, 30 * 24), KIND.forecaster(method), 0.8)
        errors[method] = np.mean((results.expected - results.measured) ** 2)
    assert errors["default"] < 0.5 * min(errors["persistence"], errors["weather-model"])
    inside = (results.lower <= results.measured) & (results.measured <= results.upper)
    assert 0.75 <= inside[results.measured > 0].mean() <= 0.9


def test_changing_the_future_moves_no_earlier_forecast():
    data = weather_days(16)
    changed = replace(data, measured=np.r_[data.measured[:334], data.measured[334:] / 2])
    first, second = (
        backtest(each, KIND.issues(each, 12 * 24), KIND.forecaster(), 0.8)
        for each in (data, changed)
    )
    earlier = first.issued_s <= data.start_s + 334 * 3600
    assert np.array_equal(first.upper[earlier], second.upper[earlier])
    assert not np.array_equal(first.upper, second.upper)


@pytest.mark.parametrize("longitude", [-120, -3.7, 114.2, 179])
def test_issues_are_at_ten_in_the_evening(longitude):
    data = weather_days(5, Site(40, longitude))
    issues = list(KIND.issues(data, 24))
    assert len(issues) >= 3
    for issue in issues:
        assert abs((issue.known_steps + longitude / 15) % 24 - 22) <= 0.5


@pytest.mark.parametrize("inputs", [(), ("ghi",), ("cloud_cover",), ("temperature",)])
def test_default_takes_whatever_weather_there_is(inputs):
    assert forecast(weather_days(21, inputs=inputs)).method == "default"


def test_short_history_and_a_dead_feed_fall_back_and_say_why():
    data = weather_days(21)
    _, method, note = forecast(data, day=3)
    assert method == "weather-model"
    assert "7 days" in note
    for values in data.weather.values():
        values[-26:] = np.nan
    _, method, note = forecast(data)
    assert method == "own-history"
    assert "weather forecast" in note
    with pytest.raises(UnfitError, match="measurements"):
        forecast(replace(data, measured=data.measured * np.nan))


@pytest.mark.parametrize("method", KIND.methods)
def test_polar_night_is_dark(method):
    issued = forecast(weather_days(21, Site(78, 15), DECEMBER_S), method)
    assert not np.any(issued.forecast)
    assert issued.method == method or "polar night" in issued.note


def test_cloud_cover_factor_looks_towards_the_sun():
    latitudes, longitudes = 40.4 + np.linspace(-1, 1, 41), -3.7 + np.linspace(-1, 1, 41)
    east = np.tile(longitudes > -3.7, (41, 1)).astype(float)
    morning, evening = (
        cloud_cover_factor(MADRID, MARCH_S + hour * 3600, latitudes, longitudes, east)
        for hour in (8, 17)
    )
    assert morning > 0.7
    assert evening < 0.3
    point = np.array([42.0]), np.array([0.0]), np.array([[0.4]])
    assert cloud_cover_factor(MADRID, MARCH_S, *point) == 0.4


def test_cover_from_irradiance():
    cover = cover_from_irradiance(np.array([900.0, 500, 100, 0]), np.array([800.0, 800, 800, 0]))
    np.testing.assert_allclose(cover, [0, 0.5, 1, np.nan])


def test_derived_cover_is_known_in_every_lit_hour():
    days = days_of(weather_days(365, inputs=("ghi",)))
    assert np.isfinite(cover_of(days)[days.daylight]).all()
