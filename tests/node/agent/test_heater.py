import datetime as dt
from zoneinfo import ZoneInfo

from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.heater import HeaterControl
from deltagrid.model.heater import Heater
from deltagrid.model.proposals import Proposals, Span

SLOT_S, DAY_S, FULL_W, CAPACITY_MILLIWH = 900, 86_400, 1500, 3_600_000
TIMES_S = st.floats(-DAY_S, 2 * DAY_S)
POWERS_W = st.floats(-100, 2000) | st.floats(allow_nan=False, allow_infinity=False)
SPANS = st.lists(st.builds(Span, TIMES_S, TIMES_S, POWERS_W), max_size=8)


@settings(derandomize=True, deadline=None)
@given(SPANS, SPANS, st.booleans(), st.floats(-5000, 5000), st.integers(0, 3000))
def test_no_mix_of_proposals_overdrives_a_heater_or_leaves_it_cold(
    setpoints, offer_limits, modulating, surplus_w, order_w
):
    heater = Heater(FULL_W, CAPACITY_MILLIWH, modulating, dt.time(20))
    control = HeaterControl(heater, ZoneInfo("UTC"), SLOT_S)
    control.proposals = Proposals(setpoints, offer_limits)
    stored_milliwh = 0
    for time_s in range(0, DAY_S, SLOT_S):
        power_w = control.setpoint_w(time_s, surplus_w, order_w)
        offer = control.offer(time_s, 0)
        assert 0 <= power_w <= FULL_W if modulating else power_w in (0, FULL_W)
        assert not offer or 0 < offer.spare_w <= FULL_W
        if stored_milliwh >= CAPACITY_MILLIWH:
            assert (power_w, offer) == (0, None)
        heated_milliwh = round(power_w * SLOT_S / 3.6)
        control.store(heated_milliwh, time_s)
        stored_milliwh += heated_milliwh
    assert stored_milliwh >= CAPACITY_MILLIWH
