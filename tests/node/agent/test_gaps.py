"""Energy whose time was not measured."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.backlog import Backlog, Energy
from deltagrid.agent.metering import SlotMeter
from deltagrid.agent.ports import SlotFlows
from deltagrid.agent.spreading import Piece, spread_both_ways
from deltagrid.model.daylight import Daylight
from deltagrid.model.sun import Site, sun_at

ZONE, KWH = ZoneInfo("Europe/Madrid"), 10**6
MIDNIGHT_S = int(dt.datetime(2026, 6, 14, tzinfo=ZONE).timestamp())


def after_gap(hours, imported, exported, **totals):
    """The slots of a home whose devices are read at midnight, and next after these hours."""
    meter, backlog = SlotMeter(3600), Backlog(100 * KWH)
    meter.daylight = Daylight(ZONE)
    for time_s, share in (MIDNIGHT_S, 0), (MIDNIGHT_S + hours * 3600, 1):
        net, reverse = share * (imported - exported), share * exported
        meter.add("grid", "grid", time_s, net, reverse_milliwh=reverse)
        for role, total in totals.items():
            meter.add(role, role, time_s, share * total)
    return [backlog.append(flows) for flows in meter.take()]


def test_two_unread_days_keep_both_directions_with_the_export_in_daylight():
    slots = after_gap(48, 32 * KWH, 32 * KWH, pv=48 * KWH)
    nets = [slot.energy.net_milliwh for slot in slots]
    assert (sum(map(abs, nets)), sum(nets)) == (64 * KWH, 0)
    assert {hour % 24 for hour, net in enumerate(nets) if net > 0} == set(range(8, 18))
    assert {hour % 24 for hour, slot in enumerate(slots) if slot.pv_milliwh} == set(range(8, 18))
    assert sum(slot.pv_milliwh for slot in slots) == 48 * KWH
    assert all(slot.estimated for slot in slots)


def test_a_heaters_guessed_energy_is_no_proof_of_sun():
    slots = after_gap(6, 1 * KWH, 0, heater=3 * KWH)
    assert [slot.pv_milliwh for slot in slots] == [0] * 6


@settings(derandomize=True, database=None, deadline=None)
@given(
    st.integers(0, 10**8),
    st.integers(0, 10**8),
    st.lists(st.builds(Piece, st.integers(1, 3600), st.sampled_from([0, 0, 0.1, 1])), min_size=2),
    st.floats(100, 1e6),
)
def test_any_gap_keeps_both_totals_and_nets_nothing(imported, exported, pieces, rated_w):
    imports, exports = spread_both_ways(imported, exported, pieces, rated_w)
    assert (sum(imports), sum(exports)) == (imported, exported)
    assert all(min(pair) == 0 for pair in zip(imports, exports, strict=True))


def test_a_counter_that_shows_less_than_the_ledger_holds_hides_no_later_energy():
    backlog = Backlog(10 * KWH, before=Energy(), exported_before_milliwh=0)
    for slot in range(70):
        backlog.append(SlotFlows(slot, 0, -KWH // 2, estimated=True, gap="estimated"))
    backlog.reconcile(70, Energy(0, -70 * KWH, 0), 0)
    later = [backlog.append(SlotFlows(slot, 0, -KWH)) for slot in range(70, 73)]
    assert [slot.energy for slot in later] == [Energy(0, -KWH, 0)] * 3
    assert backlog.gaps.latest[-1].lost


@pytest.mark.parametrize(("latitude", "longitude"), [(40.4, -3.7), (60, 25), (-34, 151)])
def test_the_rough_daylight_agrees_with_the_suns_position(latitude, longitude):
    times_s = MIDNIGHT_S + np.arange(0, 365 * 86_400, 25_000.0)
    heights = sun_at(Site(latitude, longitude), times_s).cos_zenith
    rough = np.array([Daylight(ZONE, latitude, longitude).strength(time_s) for time_s in times_s])
    assert not rough[heights < -0.02].any() and rough[heights > 0.13].all()
