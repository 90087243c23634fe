"""Intra-day irradiance, on a seeded sky whose clouds drift."""

import subprocess
import sys
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest

from deltagrid.model.sun import Site, sun_at
from deltagrid.plugins.forecast.backtest import backtest
from deltagrid.plugins.forecast.intra_day import KIND, blend, lstm
from deltagrid.plugins.forecast.method import Known, UnfitError

DAY = 96
TRAINED = 30 * DAY
NOON = TRAINED + 3 * DAY + 48
MARCH_S = 1_677_628_800
GREENWICH = Site(45, 0)
every_method = pytest.mark.parametrize("name", KIND.methods)


def sky(days=60, site=GREENWICH, start_s=MARCH_S):
    random, cloud = np.random.default_rng(1), np.zeros(days * DAY)
    for step in range(1, len(cloud)):
        cloud[step] = 0.9 * cloud[step - 1] + random.normal(0, 0.45)
    known = Known(site, start_s, 900, cloud)
    clear = sun_at(site, known.middles_s(0, len(cloud))).clear_sky_w_m2
    return replace(known, measured=clear * (0.2 + 0.8 / (1 + np.exp(-1 - cloud))))


DATA = sky()


@pytest.fixture(autouse=True)
def brief_training(monkeypatch):
    monkeypatch.setattr(lstm, "_EPOCHS", 5)
    monkeypatch.setattr(blend, "_NETWORKS", 1)
    monkeypatch.setattr(blend, "_ROWS", 10_000)


@cache
def model(name):
    return KIND.methods[name].fit(DATA.until(TRAINED, 0))


def predict(name, known, confidence=0.8):
    return KIND.methods[name].predict(model(name), known, 24, confidence)


@cache
def scores(name):
    issues = [issue.known_steps for issue in KIND.issues(DATA, TRAINED)][:-24:11]
    made = np.array([predict(name, DATA.until(at, 24)) for at in issues])
    actual = np.array([DATA.measured[at : at + 24] for at in issues])
    inside = (made[:, 1] <= actual) & (actual <= made[:, 2])
    return np.sqrt(np.mean((made[:, 0] - actual) ** 2)), inside[actual > 50].mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "lstm", "boosting"])
def test_learning_beats_persistence(name):
    assert scores(name)[0] < scores("persistence")[0]


def test_the_default_intervals_cover_what_they_say():
    assert 0.75 <= scores("default")[1] <= 0.85


@every_method
def test_bounds_are_ordered_and_widen_with_confidence_and_night_is_zero(name):
    known = DATA.until(NOON + 12, 24)
    narrow, wide = predict(name, known, 0.5), predict(name, known, 0.95)
    ordered = [np.zeros(24), wide.lower, narrow.lower, narrow.expected, narrow.upper, wide.upper]
    assert (np.diff(ordered, axis=0) >= 0).all()
    assert wide.upper[0] > narrow.upper[0] > 0
    assert not np.array(wide)[:, -6:].any()
    assert all(array.dtype != object for array in model(name).values())


@every_method
def test_a_spike_counts_as_a_gap(name):
    def with_last(value):
        measured = np.append(DATA.measured[: NOON - 1], value)
        return predict(name, replace(DATA, measured=measured))

    assert np.isfinite(with_last(np.nan)).all()
    for spike in (9999, -9999, np.inf):
        np.testing.assert_array_equal(with_last(spike), with_last(np.nan))


@every_method
def test_the_day_ahead_forecast_serves_until_after_sunrise(name):
    data = replace(DATA, weather={"ghi": DATA.measured * 0.9})
    sunrise = next(KIND.issues(DATA, NOON - 48)).known_steps
    early = predict(name, data.until(sunrise + 5, 24))
    np.testing.assert_allclose(early.expected, data.weather["ghi"][sunrise + 5 :][:24])
    assert (early.upper > early.lower).all()
    later = sunrise + 6
    np.testing.assert_array_equal(
        predict(name, data.until(later, 24)), predict(name, DATA.until(later, 24))
    )


@pytest.mark.slow
def test_changing_the_future_moves_no_earlier_forecast():
    def run(data):
        issues = islice(KIND.issues(data, 15 * DAY + 44), 8)
        return np.array(backtest(data, issues, KIND.forecaster(), 0.8)[2:5])

    measured = DATA.measured.copy()
    measured[15 * DAY + 48 :] *= 0.3
    first, second = run(DATA), run(replace(DATA, measured=measured))
    np.testing.assert_array_equal(first[:, : 5 * 24], second[:, : 5 * 24])
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("steps", [40, 3 * DAY + 40])
def test_a_short_history_falls_back_and_says_why(steps):
    issued = KIND.forecaster().forecast(DATA.until(steps, 24), 24, 0.8)
    assert issued.method == "persistence"
    assert "14 days" in issued.note
    assert issued.forecast.expected.all()


def test_a_dead_sensor_is_named():
    measured = DATA.measured[:NOON].copy()
    measured[-3 * DAY :] = np.nan
    with pytest.raises(UnfitError, match="last two days"):
        predict("default", replace(DATA, measured=measured))
    with pytest.raises(UnfitError, match="last two days"):
        KIND.forecaster().forecast(replace(DATA, start_s=MARCH_S + 43_200).until(0, 0), 24, 0.8)


def test_other_steps_and_horizons_are_refused():
    with pytest.raises(UnfitError, match="15 minutes"):
        KIND.forecaster().forecast(replace(DATA, step_s=3600), 6, 0.8)
    with pytest.raises(UnfitError, match="6 hours"):
        KIND.forecaster().forecast(DATA.until(DAY, 25), 25, 0.8)


def test_polar_night_is_dark():
    data = sky(20, Site(80, 15), MARCH_S - 80 * 86_400)
    assert not list(KIND.issues(data, 0))
    assert not np.any(KIND.forecaster().forecast(data, 24, 0.8).forecast)


@pytest.mark.slow
def test_midnight_sun_has_forecasts():
    issued = KIND.forecaster().forecast(sky(16, Site(80, 15), MARCH_S + 100 * 86_400), 24, 0.8)
    assert issued.method == "default"
    assert issued.forecast.expected.all()


def test_stored_models_predict_with_numpy_alone(tmp_path):
    for name in KIND.methods:
        np.savez(tmp_path / name, **model(name))
    script = f"""
import sys
sys.modules.update(dict.fromkeys(["autograd", "pandas", "scipy", "sklearn"]))
import numpy as np
from deltagrid.forecast.intra_day import KIND
from deltagrid.forecast.method import Known, Site
known = Known(Site(45, 0), {MARCH_S}, 900, np.full(48, 100.0))
for name, method in KIND.methods.items():
    assert method.predict(dict(np.load(name + ".npz")), known, 24, 0.8).expected[0] > 0
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
