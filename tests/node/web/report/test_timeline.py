import pytest

from deltagrid.web.report import RoundMark
from deltagrid.web.report.timeline import build_timeline
from tests.node.web.report.samples import sample


def test_the_longest_day_keeps_every_minute():
    timeline = build_timeline(sample(day="2026-10-25"))
    assert (timeline["step_s"], len(timeline["series"]["pv_kw"])) == (60, 1500)
    start_s = timeline["start_s"]
    assert timeline["offsets"] == [(start_s, 7200, "CEST"), (start_s + 3 * 3600, 3600, "CET")]


def test_averaging_a_month_keeps_its_energy():
    data = sample(days=30)
    timeline = build_timeline(data)
    assert timeline["step_s"] == 1800
    assert sum(timeline["series"]["pv_kw"]) / 2 == pytest.approx(sum(data.pv_kw) / 60, rel=1e-4)


def test_unsettled_slots_do_not_pull_an_average_down():
    prices = [0.1, None] + [None] * 2878
    timeline = build_timeline(sample(days=2, local_per_kwh=prices))
    assert timeline["series"]["local_per_kwh"][:2] == [0.1, None]


def test_no_round_is_lost_for_its_time_or_its_leader():
    start_s = sample().start_s
    rounds = [
        RoundMark(start_s - 60, "a", "delta"),
        RoundMark(start_s + 120, "a", "delta"),
        RoundMark(start_s + 86400, "departed", "closing"),
    ]
    timeline = build_timeline(sample(["a"], rounds=rounds))
    assert timeline["members"] == ["a", "departed"]
    assert timeline["rounds"] == {"delta": [[0, 2], []], "closing": [[], [1439]]}
