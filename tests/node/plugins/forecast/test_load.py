"""The load methods, as a node calls them."""

from dataclasses import replace

import numpy as np
import pytest

from deltagrid.model.sun import Site
from deltagrid.plugins.forecast.backtest import backtest
from deltagrid.plugins.forecast.load import KIND
from deltagrid.plugins.forecast.method import Known
from deltagrid.plugins.forecast.scores import aligned, score

START_S = 1_709_251_200  # 2024-03-01


def heated_home(days):
    random, hours = np.random.default_rng(2), np.arange(24 * days)
    temperature = np.repeat(random.normal(8, 4, days), 24)
    load = 5 + np.sin(hours * np.pi / 12) - 0.15 * temperature + random.normal(0, 0.2, len(hours))
    return Known(Site(40, 0), START_S, 3600, load, {"temperature": temperature})


@pytest.mark.parametrize("name", KIND.methods)
def test_any_horizon_from_any_hour_even_when_the_weather_stops(name):
    data, method = heated_home(24), KIND.methods[name]
    model = method.fit(data.until(480, 0))
    for now, steps, weather_steps in ((487, 1, 1), (493, 48, 48), (503, 30, 0)):
        expected, lower, upper = method.predict(model, data.until(now, weather_steps), steps, 0.8)
        assert len(expected) == steps
        assert ((lower <= expected) & (expected <= upper) & (lower < upper)).all()
        assert np.abs(expected - data.measured[now : now + steps]).mean() < 1.5


@pytest.mark.slow
def test_the_default_learns_from_temperature_and_its_intervals_hold():
    data = heated_home(90)
    default, persistence = (
        backtest(data, KIND.issues(data, 24 * 50), KIND.forecaster(name), 0.8)
        for name in ("default", "persistence")
    )
    scores = score(default, aligned(default, persistence))
    assert not default.fallbacks
    assert scores.skill_percent > 50
    assert 75 <= scores.coverage_percent <= 85


@pytest.mark.parametrize("name", ["ridge", "profile", "last-week", "persistence"])
def test_habits_follow_the_local_clock(name):
    hours = np.arange(31 * 24)
    local = (hours + 1 + (hours >= 30 * 24 + 1)) % 24
    data = Known(Site(40, 0, "Europe/Madrid"), START_S, 3600, 1.0 + (local == 8))
    assert KIND.forecaster(name).forecast(data, 24, 0.8).forecast.expected.argmax() == 6


@pytest.mark.parametrize("load_kw", [0.0, -2.0])
def test_an_empty_or_exporting_home(load_kw):
    data = replace(heated_home(16), measured=np.full(360, load_kw))
    assert KIND.forecaster().forecast(data, 24, 0.8).forecast.expected == pytest.approx(load_kw)


def test_a_long_outage_falls_back_and_says_why():
    data = heated_home(30)
    data.measured[-24 * 9 :] = np.nan
    issued = KIND.forecaster().forecast(data, 24, 0.8)
    assert (issued.method, "missing" in issued.note) == ("profile", True)
