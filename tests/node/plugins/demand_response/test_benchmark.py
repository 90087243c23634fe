import numpy as np
import pytest

from benchmarks.demand_response import days_of, places_from
from benchmarks.demand_response_data import DAY, Substation, day_ahead_w
from benchmarks.demand_response_fleet import Fleet, run
from deltagrid.plugins.demand_response.controller import Tuning


def test_the_day_ahead_forecast_knows_only_earlier_days():
    pv_w = np.random.default_rng(1).uniform(0, 1000, 10 * DAY)
    changed_w = np.concatenate([pv_w[: 8 * DAY], np.zeros(2 * DAY)])
    first, second = map(day_ahead_w, (pv_w, changed_w))
    np.testing.assert_array_equal(first[: 9 * DAY], second[: 9 * DAY])
    assert (first[9 * DAY :] > second[9 * DAY :]).all()


SPENT = pytest.mark.xfail(
    strict=True, reason="after a cycle against legionella, the budget ends before the rebound"
)


@pytest.mark.parametrize("cycle", [False, pytest.param(True, marks=SPENT)])
def test_in_summer_tanks_absorb_a_sunny_day_and_rooms_get_no_heat(cycle):
    sun_w = np.tile(np.repeat([0.0, 1000, 0], [20, 8, 20]), 5)
    pv_w = sun_w * np.repeat([1, 1, 1, 1.4, 1], DAY)
    data = Substation(0, 2, 2, sun_w, pv_w, sun_w, np.full(5 * DAY, 19.0), np.ones((5 * DAY, 10)))
    places, fleet = places_from("2017-11-06", 1), Fleet(2, 2, homes=2, legionella_cycle=cycle)
    alone, steered = (run(data, fleet, places, tuning) for tuning in (None, Tuning()))
    assert days_of(data, places, alone, steered).cut > 0.5
    rooms_c = steered.temperatures_c["space_heating"]
    assert (rooms_c <= alone.temperatures_c["space_heating"] + 0.01).all()
