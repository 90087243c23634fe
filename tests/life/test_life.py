"""Whole nodes live through weeks of mishaps. `python -m benchmarks.life SEED` replays one."""

import pytest

from deltagrid.agent.backlog import Backlog
from deltagrid.agent.gaps import Gaps
from deltagrid.agent.metering import SlotMeter
from deltagrid.service.steward import Posting
from tests.life.schedule import HOUR, KINDS, Mishap, Schedule, draw
from tests.life.verdict import live

SEEDS = range(20)


def week(*mishaps):
    """Each mishap is given in hours."""
    timed = [Mishap(round(a * HOUR), round(b * HOUR), *rest) for a, b, *rest in mishaps]
    return live(0, Schedule(0, "2026-06-08", 3600, False, {}, {}, timed))


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[pytest.mark.slow] * (s > 1)) for s in SEEDS]
)
def test_a_week_of_mishaps_leaves_the_bills_right(seed):
    assert live(seed).complaints == [], draw(seed)


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(283, id="killed from the evening into the night"),
        pytest.param(296, id="two clocks wrong at once"),
        pytest.param(378, id="a clock behind"),
        pytest.param(494, id="killed while the clock is ahead"),
        pytest.param(877, id="a power cut from dusk into the night"),
    ],
)
def test_rare_overlaps_leave_the_bills_right(seed):
    assert live(seed).complaints == [], draw(seed)


def test_those_weeks_hold_every_kind_of_mishap():
    schedules = list(map(draw, SEEDS))
    assert {mishap.kind for each in schedules for mishap in each.mishaps} == set(KINDS)
    assert any(each.joins for each in schedules) and any(each.leaves for each in schedules)


@pytest.mark.slow
def test_a_seed_replays_exactly():
    assert live(3).digest == live(3).digest != live(4).digest


def test_a_quiet_week_bills_every_watt_hour_and_has_no_problem():
    verdict = week()
    assert (verdict.complaints, verdict.unbilled_kwh) == ([], 0)
    assert verdict.problems == dict.fromkeys("abcd", [])  # noqa: RUF024


def test_a_backup_from_before_a_meter_swap_takes_the_ledgers_totals():
    swap = 10, 11, "swapped meter", "d", "grid"
    swapped, restored = week(swap), week(swap, (72.25, 72.25, "old backup", "d", 2 * HOUR))
    assert restored.complaints == []
    # Only the quarter of an hour between its last reading and the restore is in no record.
    assert restored.unbilled_kwh - swapped.unbilled_kwh == pytest.approx(0.1, abs=0.2)
    assert any("energy may be lost" in text and "06-11" in text for text in restored.problems["d"])


@pytest.mark.parametrize(
    "mishap",
    [
        (1, 47, "kill", "a"),
        (1, 47, "silent meter", "a", "grid"),
        (30.5, 40.25, "power cut", "c"),
        (90, 100, "old backup", "c", 5 * HOUR),
    ],
)
def test_import_and_export_each_equal_their_register_across_a_gap(mishap):
    verdict = week(mishap)
    assert (verdict.complaints, verdict.unbilled_kwh) == ([], pytest.approx(0, abs=1e-5))
    assert any("energy was estimated" in text for text in verdict.problems[mishap[3]])


def trust_the_counters(patch):
    patch.setattr(Gaps, "has_loss", lambda *_: False)
    patch.setattr(Backlog, "_write_off", lambda *_: None)


def spread_only_the_net(patch):
    add = SlotMeter.add
    patch.setattr(SlotMeter, "add", lambda *a, **k: add(*a, **k | {"reverse_milliwh": None}))


def reprice_what_waits(patch):
    def post_due(posting, key):
        posting.repost(range(2**31), key)

    patch.setattr(Posting, "post_due", post_due)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("undo", "seed", "complaint"),
    [
        (trust_the_counters, 54, "of import is missing"),
        (spread_only_the_net, 6, "of export is missing"),
        (reprice_what_waits, 54, "repriced after they had begun"),
    ],
)
def test_a_seed_fails_once_a_mend_is_undone(monkeypatch, undo, seed, complaint):
    assert live(seed).complaints == []
    undo(monkeypatch)
    assert any(complaint in each for each in live(seed).complaints)
