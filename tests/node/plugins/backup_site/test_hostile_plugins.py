"""The agent and the lab's circuits together, under plugins that ask for anything."""

import random

import pytest

from deltagrid.files.community import load_community
from deltagrid.lab.profile_devices import ProfileDevices
from deltagrid.lab.wiring import Wiring
from deltagrid.plugins import BatteryPlan, Switching
from deltagrid.service.assembly import new_home

SLOTS = 600


@pytest.mark.parametrize("seed", range(4))
def test_the_critical_loads_never_lose_their_supply(example, seed):
    rng, community = random.Random(seed), load_community(example)
    starts_s = [60 * rng.randrange(SLOTS - 15) for _ in range(4)]
    outages_s = [(start_s, start_s + 60 * rng.randrange(1, 15)) for start_s in starts_s]
    wiring = Wiring(None, community.member("mast"), community.zone, outages_s)
    pv_milliwh = [rng.choice([0, 0, 15_000, 45_000]) for _ in range(SLOTS)]
    devices = ProfileDevices(0, 60, pv_milliwh, [50_000] * SLOTS, None, wiring)
    home = new_home(community, "mast", devices)
    for slot in range(SLOTS):
        if rng.random() < 0.3:
            power_w = rng.choice([-1e6, -1e6, 0, 1e6])
            home.battery.plans = [BatteryPlan(0, 1e9, power_w, power_w, import_limit_w=0)]
            home.supply.proposals = [Switching(0, 1e9, rng.random() < 0.7, rng.random() < 0.3)]
        home.control(60 * slot, 0)
        devices.run_slot(slot)
    for state in wiring.log:
        assert state.flowed.unserved == 0
        if any(from_s <= state.time_s < until_s for from_s, until_s in outages_s):
            assert (state.on_grid, state.loads_on) == (False, False)
    assert min(state.soc for state in wiring.log) < 0.41  # they did reach for the reserve
