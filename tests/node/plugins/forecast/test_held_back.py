"""The forecast of a synthetic roof whose output the node has been limiting."""

from array import array

import numpy as np
import pytest

from deltagrid.files.community import load_community
from deltagrid.model.curtailment import Curtailment
from deltagrid.model.sun import sun_at
from deltagrid.plugins import Context, History, Price, View
from deltagrid.plugins.forecast.held_back import HeldBack
from deltagrid.plugins.forecast.memory import Memory
from deltagrid.plugins.forecast.plugin import ForecastPlugin
from tests.node.plugins.forecast.test_plugin import SITE, START_S, named, placed

DAYS, DEMAND_W = 9, 400
HOURS = range(START_S // 3600, START_S // 3600 + 24 * DAYS)
SUN_W = 4 * sun_at(SITE, START_S + (np.arange(96 * DAYS) + 0.5) * 900.0).clear_sky_w_m2
HOURLY_SUN_W = SUN_W.reshape(-1, 4).mean(axis=1)


def history(pv_w, flex_w=0):
    columns = np.broadcast_arrays(pv_w, DEMAND_W, flex_w)
    return History(START_S, 900, *(array("f", column) for column in columns))


def held_back(**keys):
    return HeldBack(Curtailment(**keys), SITE, 5000, Memory({}))


def test_the_forecast_is_of_the_sun_and_only_the_export_is_capped(tmp_path):
    community = load_community(placed(tmp_path))
    keys = {"pv_kw": 5, "curtailment": Curtailment(export_limit_kw=1.5)}
    context = Context(community, community.members[0].model_copy(update=keys), tmp_path)
    limited = history(np.minimum(SUN_W, DEMAND_W + 1500))
    view = View(HOURS.stop * 3600, limited, [], [], None, {}, {}, {})
    series = named(ForecastPlugin(ForecastPlugin.Settings(), context).step(view))
    assert sum(series["pv"].values[:24]) == pytest.approx(HOURLY_SUN_W[-24:].sum(), rel=0.05)
    assert max(series["net"].upper) == 1500


def test_the_hours_of_a_negative_price_are_remembered():
    held, noon_s = held_back(at_negative_prices=True), START_S + 10 * 3600
    held.note_prices(START_S, [Price(noon_s, noon_s + 4 * 3600, 0.2, -0.05)])
    held.note_prices(START_S + 86_400, [])
    pv_w = SUN_W.copy()
    pv_w[40:56] = DEMAND_W
    assert np.flatnonzero(held.steps(history(pv_w), HOURS, 3600)).tolist() == [10, 11, 12, 13]
    assert held.hourly_pv_w(history(pv_w), HOURS) == pytest.approx(HOURLY_SUN_W, rel=0.02)


def test_a_dull_day_that_a_battery_takes_whole_is_believed():
    pv_w = SUN_W / 4
    found_w = held_back(export_limit_kw=0).hourly_pv_w(history(pv_w, pv_w - DEMAND_W), HOURS)
    assert found_w.sum() == pytest.approx(HOURLY_SUN_W.sum() / 4, rel=0.1)
