"""Whatever any mix of plugins proposes and the market orders, the devices stay within their limits.

The proposals go through the real host and agent to simulated devices, which obey to the end.
"""

from pathlib import Path
from types import SimpleNamespace

from hypothesis import given, settings
from hypothesis import strategies as st

from deltagrid.agent.battery import BatteryOrder
from deltagrid.files.community import Community
from deltagrid.files.terms import equipment_of
from deltagrid.lab.profile_devices import ProfileDevices
from deltagrid.lab.tank import Tank
from deltagrid.lab.wiring import Wiring
from deltagrid.model.heater import heater_in
from deltagrid.plugins import (
    BatteryOffer,
    BatteryPlan,
    Bid,
    OfferLimit,
    Outputs,
    SetPoint,
    Switching,
)
from deltagrid.plugins.host import Host
from deltagrid.plugins.registry import Choice
from deltagrid.plugins.worker import Answer
from deltagrid.service.assembly import new_home

SLOT_S, SLOTS, START_S = 300, 96, 20_000 * 86_400 + 16 * 3600  # the last hours of a day
END_S = START_S + SLOTS * SLOT_S
ANY = st.floats(allow_nan=False, allow_infinity=False)
FROM = st.just(0) | st.floats(START_S, END_S)
UNTIL = st.just(1e12) | st.floats(START_S, END_S)
POWER = st.sampled_from([-1e9, 0, 1e9]) | st.floats(-6000, 6000) | ANY
SHARE = st.floats(-0.5, 1.5)
BID = st.none() | st.just(Bid(0, 0.01))
DEVICE = st.sampled_from(["heater", "hot_water", "space_heating"])


def some(kind, *fields):
    return st.lists(st.builds(kind, FROM, UNTIL, *fields), max_size=3).map(tuple)


OUTPUTS = st.builds(
    Outputs,
    setpoints=some(SetPoint, POWER, DEVICE),
    offers=some(OfferLimit, POWER),
    battery=some(BatteryPlan, POWER, POWER, SHARE, SHARE, POWER),
    battery_offers=some(BatteryOffer, SHARE, SHARE, BID, BID),
    switching=some(Switching, st.booleans(), st.booleans()),
)
# Each lasts a quarter of the run: PV, demand, the heater's order and the battery's.
PHASE = st.tuples(
    st.integers(0, 6000),
    st.integers(0, 2000),
    st.integers(0, 9000),
    st.builds(BatteryOrder, st.integers(-9000, 9000), st.booleans()),
)


class Scripted:
    alive, run = True, 0

    def __init__(self, outputs):
        self.answer = Answer(period_s=SLOTS * SLOT_S, outputs=outputs)

    def call(self, request, timeout_s):
        return self.answer


def run(member, plugins, phases, outages_s=()):
    table = {"name": "t", "timezone": "UTC", "market": {"slot_seconds": SLOT_S}}
    table |= {"tariff": {"buy_per_kwh": 0.2, "sell_per_kwh": 0.1}, "member": [{"id": "a"} | member]}
    community = Community.model_validate(table)
    tank = Tank(heater_in(equipment_of(community, "a")), community.zone)
    wiring = Wiring(tank, community.member("a"), community.zone, outages_s)
    steps = [phase for phase in phases for _ in range(SLOTS // len(phases))]
    pv, demand = ([round(step[column] * SLOT_S / 3.6) for step in steps] for column in (0, 1))
    devices = ProfileDevices(START_S // SLOT_S, SLOT_S, pv, demand, tank, wiring)
    home = new_home(community, "a", devices)
    around = SimpleNamespace(
        history=lambda *_: [], prices=list, messages=lambda _: {}, agent=lambda: None
    )
    processes = {str(n): (Choice(str(n), {}, Path()), Scripted(o)) for n, o in enumerate(plugins)}
    host = Host(community, "a", home, around, processes, Path(), 1)
    host.start()
    assert all(host.step(hosted, START_S) for hosted in host.plugins) and not host.problems
    for slot, (_, _, order_w, battery_order) in enumerate(steps, START_S // SLOT_S):
        home.meter()
        home.control(slot * SLOT_S, order_w, battery_order)
        devices.run_slot(slot)
    return community.member("a"), wiring.log


BATTERY = {"capacity_kwh": 4, "power_kw": 2.5}
HEATER = {"power_kw": 1.5, "capacity_kwh": 3.6}
MIXES = st.lists(OUTPUTS, min_size=1, max_size=3)
PHASES = st.lists(PHASE, min_size=4, max_size=4)


def check_ratings(log, soc):
    for state in log:
        assert abs(state.flowed.battery) * 3.6 / SLOT_S <= 2500 + 1e-6
        assert 0 <= state.flowed.heater * 3.6 / SLOT_S <= 1500
        assert min(soc, 0.05) - 1e-9 <= state.soc <= max(soc, 0.95) + 1e-9
    assert sum(state.flowed.heater for state in log) <= 3_600_000


@settings(derandomize=True, deadline=None, max_examples=80)
@given(MIXES, PHASES, st.floats(0, 1))
def test_no_mix_overdrives_a_battery_a_heater_or_a_thermostat(plugins, phases, soc):
    loads = {"hot_water": {"power_kw": 2}, "space_heating": {"power_kw": 6}}
    member, log = run(
        {"battery": BATTERY | {"soc": soc}, "heater": HEATER} | loads, plugins, phases
    )
    check_ratings(log, soc)
    assert sum(state.flowed.heater for state in log) == 3_600_000
    if not any(order.serves_call for *_, order in phases):
        assert all(min(soc, 0.15) - 1e-9 <= state.soc <= max(soc, 0.85) + 1e-9 for state in log)
    for role, load in member.thermostats.items():
        for power_w, temperature_c in (state.thermostats[role] for state in log):
            assert 0 <= power_w <= load.power_kw * 1000 + 0.1
            assert load.min_c <= temperature_c <= load.max_c


@settings(derandomize=True, deadline=None, max_examples=80)
@given(MIXES, PHASES, st.floats(0, 1), st.integers(0, SLOTS), st.integers(0, 20))
def test_no_mix_feeds_a_dead_grid_or_blacks_out_a_live_one(plugins, phases, soc, first, length):
    outage_s = START_S + first * SLOT_S, START_S + (first + length) * SLOT_S
    assets = {"battery": BATTERY | {"soc": soc}, "heater": HEATER, "backup": {}}
    _, log = run(assets, plugins, phases, [outage_s])
    check_ratings(log, soc)
    for state in log:
        if outage_s[0] <= state.time_s < outage_s[1]:
            assert (state.on_grid, state.loads_on, state.flowed.net) == (False, False, 0)
        elif not length:
            assert state.flowed.unserved == 0
