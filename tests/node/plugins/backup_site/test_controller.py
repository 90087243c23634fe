"""The paper's table of states."""

from itertools import product

import pytest

from deltagrid.model.backup import State
from deltagrid.plugins.backup_site.controller import Situation, Thresholds, next_state

BACKUP, TRANSITION, IDLE, DISCHARGE, ISLAND, CLOUD = State
PAPER = Thresholds(1800, 1900, 1950)
PEAK = Situation(False, True, False, False, False, sun_w=0, mean_sun_w=2500, may_island=True)


@pytest.mark.parametrize(
    ("state", "changes", "expected"),
    [
        (TRANSITION, {"is_peak": False, "sun_w": 2500}, TRANSITION),
        (TRANSITION, {"is_peak": False, "is_full": True}, IDLE),
        (TRANSITION, {"is_low": True, "sun_w": 2500}, IDLE),
        (TRANSITION, {"sun_w": 1899}, DISCHARGE),
        (TRANSITION, {"sun_w": 1900}, ISLAND),
        (IDLE, {"sun_w": 2500}, IDLE),
        (IDLE, {"sun_w": 2500, "period_changed": True}, ISLAND),
        (DISCHARGE, {"sun_w": 1950}, DISCHARGE),
        (DISCHARGE, {"sun_w": 1951}, ISLAND),
        (DISCHARGE, {"sun_w": 1951, "may_island": False}, DISCHARGE),
        (DISCHARGE, {"is_low": True}, IDLE),
        (ISLAND, {"sun_w": 1800}, ISLAND),
        (ISLAND, {"sun_w": 1799}, CLOUD),
        (ISLAND, {"sun_w": 2500, "is_low": True}, IDLE),
        (ISLAND, {"sun_w": 2500, "is_peak": False, "period_changed": True}, TRANSITION),
        (CLOUD, {"sun_w": 1900, "mean_sun_w": 1900}, CLOUD),
        (CLOUD, {"sun_w": 1901, "mean_sun_w": 1000}, ISLAND),
        (CLOUD, {"mean_sun_w": 1899}, DISCHARGE),
        (CLOUD, {"is_low": True}, IDLE),
        (BACKUP, {}, DISCHARGE),
        (BACKUP, {"is_peak": False}, TRANSITION),
    ],
)
def test_the_table(state, changes, expected):
    assert next_state(state, PEAK._replace(**changes), PAPER) is expected


@pytest.mark.parametrize("thresholds", [PAPER, Thresholds(1900, 1900, 1900)])
def test_every_situation_comes_to_rest_in_a_safe_state(thresholds):
    flags, powers_w = [False, True], [0, 1800, 1850, 1900, 1925, 1950, 3000]
    for state, *fields in product(State, *[flags] * 5, powers_w, [0, 1900], flags):
        now = Situation(*fields)
        reached = next_state(state, now, thresholds)
        assert (reached is BACKUP) == now.is_outage
        assert next_state(reached, now._replace(period_changed=False), thresholds) is reached
        if reached in (DISCHARGE, ISLAND, CLOUD):
            assert not now.is_low
        if reached in (ISLAND, CLOUD):
            assert now.may_island
