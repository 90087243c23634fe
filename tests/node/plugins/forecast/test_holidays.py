"""Load on public holidays, in a synthetic street that rests on them."""

import shutil
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from deltagrid.model.errors import InputError
from deltagrid.model.sun import Site
from deltagrid.plugins.forecast import plugin
from deltagrid.plugins.forecast.calendars import calendar_of
from deltagrid.plugins.forecast.load import KIND
from deltagrid.plugins.forecast.method import Known
from tests.node.plugins.forecast.test_plugin import named, start, view

FIRST = date(2024, 1, 1)  # a Monday
WORK = np.isin(np.arange(24), range(8, 18)) * 10.0


def street(days, resting, listed=None):
    """`resting` days have no work. The calendar has the `listed` days, or else the same ones."""
    load = [10 + WORK * (day % 7 < 5 and day not in resting) for day in range(days)]
    measured = np.ravel(load) + np.random.default_rng(0).normal(0, 0.2, 24 * days)
    names = {FIRST + timedelta(day): f"Day {day % 364}" for day in listed or resting}
    start_s = int(datetime(2024, 1, 1, tzinfo=UTC).timestamp())
    return Known(Site(50, 0), start_s, 3600, measured, calendar=names.get)


def error_kw(data, day, method="ridge"):
    issued = KIND.forecaster(method).forecast(data.until(24 * day, 24), 24, 0.8)
    assert issued.method == method
    return np.abs(issued.forecast.expected - data.measured[24 * day :][:24]).mean()


@pytest.mark.parametrize("method", ["ridge", pytest.param("default", marks=pytest.mark.slow)])
def test_a_first_holiday_is_a_sunday_and_does_not_mislead_the_next_day(method):
    data = street(47, [44])
    assert error_kw(replace(data, calendar=None), 44, method) > 3
    assert error_kw(data, 44, method) < 0.6
    assert error_kw(data, 45, method) < 0.6


def test_a_place_that_works_on_holidays_is_learnt():
    data = street(80, [], listed=range(15, 80, 7))
    assert error_kw(data, 78) < 1


def test_a_holiday_keeps_its_own_shape_of_last_year():
    data = street(396, [30, 100, 200, 394])
    for day in (30, 394):
        data.measured[24 * day + 19 : 24 * day + 23] += 12
    assert error_kw(data, 394) < 0.7


def test_a_calendar_without_holidays_changes_nothing():
    data = street(30, [])
    assert error_kw(data, 29) == error_kw(replace(data, calendar=None), 29)


def test_regions_have_their_own_days():
    assert calendar_of("de-bw")(date(2026, 1, 6)) and not calendar_of("DE-BE")(date(2026, 1, 6))
    for place, cause in (("Spain", "such as ES"), ("XX", "such as ES"), ("DE-XX", "BW, BY")):
        with pytest.raises(ValueError, match=cause):
            calendar_of(place)


def test_the_plugin_uses_a_calendar_with_its_released_models(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[3] / "formats/forecast-v1", tmp_path, dirs_exist_ok=True)
    stored, asked = (tmp_path / "demand.npz").read_bytes(), []
    with pytest.raises(InputError, match="holidays"):
        start(tmp_path, holidays="nowhere")

    def spy(place):
        calendar = calendar_of(place)
        return lambda day: asked.append(day) or calendar(day)

    monkeypatch.setattr(plugin, "calendar_of", spy)
    demand = named(start(tmp_path, holidays="ES-MD").step(view(45 * 24 + 12)))["demand"]
    assert demand.note == "default" and demand.values == pytest.approx([400] * 36, abs=1)
    assert date(2026, 7, 17) in asked and (tmp_path / "demand.npz").read_bytes() == stored
