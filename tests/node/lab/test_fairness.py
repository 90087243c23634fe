"""A few days of one community from `benchmarks.fairness`."""

import pytest

from benchmarks.fairness import MOST_LOSS_A_DAY, Case, costs_a_day, losses_a_day


@pytest.mark.slow
def test_no_batterys_owner_loses_by_joining_and_one_gains(tmp_path):
    case = Case(seed=3, days=4, slot_seconds=1800)
    costs = costs_a_day(case, tmp_path)
    losses = losses_a_day(case, tmp_path, {name: costs[name] for name in ("solar", "cellar")})
    assert max(losses.values()) <= MOST_LOSS_A_DAY
    assert min(losses.values()) < -0.05
