from itertools import accumulate
from random import Random

import pytest

from deltagrid.files.resample import slot_energies, slots_covering


@pytest.mark.parametrize("start_seconds", [0, 17])
@pytest.mark.parametrize("step_seconds", [1, 7, 60, 90, 900])
@pytest.mark.parametrize("slot_seconds", [10, 60, 3600])
def test_totals_match_a_meter_that_counts_every_second(start_seconds, step_seconds, slot_seconds):
    random = Random(1)
    power_microw = [random.randrange(5 * 10**9) for _ in range(30)]
    each_second = [0] * start_seconds + [p for p in power_microw for _ in range(step_seconds)]
    slots = slots_covering(start_seconds, len(each_second), slot_seconds)
    energies = slot_energies(
        [power * step_seconds for power in power_microw],
        [start_seconds + row * step_seconds for row in range(31)],
        slot_seconds=slot_seconds,
        limit_milliwh=10**9,
    )
    meter = [sum(each_second[: (slot + 1) * slot_seconds]) // 3_600_000 for slot in slots]
    assert list(accumulate(energies)) == meter


def test_a_remainder_waits_rather_than_pass_the_power_limit():
    energies = slot_energies(
        [60 * 10**9] * 3 + [0],
        [0, 60, 120, 180, 240],
        slot_seconds=60,
        limit_milliwh=16_666,
    )
    assert list(energies) == [16_666, 16_666, 16_666, 2]
