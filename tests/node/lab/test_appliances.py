"""Appliances in whole simulations, and on the testbed."""

import datetime as dt
import random
from collections import defaultdict

import pytest

from deltagrid.files.scenario import load_scenario
from deltagrid.lab.appliance import Machine
from deltagrid.lab.profile_devices import ProfileDevices
from deltagrid.lab.simulation import simulate
from deltagrid.lab.wiring import wiring_for
from deltagrid.model.appliance import Appliance
from deltagrid.model.proposals import Proposed, Switching
from deltagrid.service.assembly import new_home
from tests.components import need_raw_sockets
from tests.runs import MADRID, between, deltagrid, read_csv, write_community

QUARTERS = "slot_seconds = 900"
HOMES = {"a": (between(11, 15, 3), 0), "b": (0, 0)}


def table(key, minutes, start, finish):
    times = f'start_from = "{start}", finish_by = "{finish}"'
    return f"{key} = {{ power_kw = 2, duration_minutes = {minutes}, {times} }}\n"


def run(folder, extra, *options, command="simulate", homes=HOMES, **community):
    """The summary, and each member's cycles as their first slot's time and their kWh."""
    path, out = (
        write_community(folder, homes, market=QUARTERS, extra=extra, **community),
        folder / "out",
    )
    ran = deltagrid(command, path, "--out", out, "--json", *options)
    assert ran.code == 0, ran.err
    assert not ran.json.get("plugin_problems")
    cycles, last_wh = defaultdict(list), {}
    for row in read_csv(out / "flows.csv"):
        name, energy_wh = row["member"], float(row["demand_wh"])
        if energy_wh and not last_wh.get(name):
            cycles[name].append([dt.datetime.fromisoformat(row["time"]), 0])
        if energy_wh:
            cycles[name][-1][1] += energy_wh / 1000
        last_wh[name] = energy_wh
    return ran.json, {
        n: [(f"{t:%d %H:%M}", round(kwh, 3)) for t, kwh in c] for n, c in cycles.items()
    }


def test_three_appliances_start_with_their_windows_and_claim_no_saving(tmp_path):
    tables = [
        table("dishwasher", 100, "01:00", "07:00"),
        table("washing_machine", 60, "11:00", "14:00"),
        table("dryer", 90, "16:00", "20:00"),
    ]
    summary, cycles = run(tmp_path, {"a": "".join(tables)})
    assert cycles == {"a": [("14 01:00", 3.333), ("14 11:00", 2), ("14 16:00", 3)]}
    assert summary["cost_alone"] == summary["cost_unshared"]


def test_swarm_starts_whole_cycles_within_a_night_in_which_the_clocks_change(tmp_path):
    extra = dict.fromkeys("ab", table("dishwasher", 120, "22:00", "07:00"))
    options = {"day": "2026-03-27", "days": 3}
    _, cycles = run(tmp_path, extra, "--plugin", "swarm", **options)
    assert cycles["a"] != cycles["b"]
    for first, second, *_ in cycles.values():
        assert "27 22:00" <= first[0] <= "28 05:00" < "28 22:00" <= second[0] <= "29 05:00"
        assert first[1] == second[1] == 4


def test_a_plugin_cannot_shed_a_running_appliance(tmp_path):
    site = "battery = { capacity_kwh = 20, power_kw = 5, soc = 0.8 }\nbackup = {}\n"
    extra = {"a": site + table("dryer", 120, "10:00", "14:00")}
    scenario = load_scenario(write_community(tmp_path, HOMES, market=QUARTERS, extra=extra))
    wiring, flows = (
        wiring_for(scenario, "a"),
        (scenario.pv_milliwh["a"], scenario.demand_milliwh["a"]),
    )
    devices = ProfileDevices(scenario.first_slot, 900, *flows, None, wiring)
    home = new_home(scenario.community, "a", devices)
    home.supply.take_proposals(Proposed([Switching(0, 4e9, shed=True)]))
    for slot in scenario.slots:
        home.control(slot * 900, 0)
        devices.run_slot(slot)
    (cycle,) = wiring.parts["dryer"].runs
    assert (cycle.finished_s - cycle.started_s, cycle.interruptions) == (7200, 0)
    assert sum(state.loads_on for state in wiring.log) == 8


def test_a_car_makes_room_under_the_fuse_for_two_appliances_and_a_third_waits(tmp_path):
    times = 'arrival = "00:00", departure = "07:00"'
    car = f"car = {{ power_kw = 3.68, phases = 1, fuse_a = 25, need_kwh = 14, {times} }}\n"
    tables = [
        table(key, 60, "03:00", "07:00") for key in ("dishwasher", "washing_machine", "dryer")
    ]
    path = write_community(
        tmp_path, {"a": (0, 0.3)}, market=QUARTERS, extra={"a": car + "".join(tables)}
    )
    wiring = simulate(load_scenario(path), tmp_path / "ledger")["a"]
    assert max(state.grid_a for state in wiring.log) <= 25.001
    assert any(s.flowed.others["car"] and s.devices["dryer"].power_w for s in wiring.log)
    cycles = [wiring.parts[key].runs[0] for key in ("dishwasher", "washing_machine", "dryer")]
    assert cycles[0].started_s == cycles[1].started_s < cycles[1].finished_s <= cycles[2].started_s
    assert cycles[2].finished_s <= cycles[2].finish_by_s


def test_a_cycle_takes_its_whole_energy_and_no_more_at_any_length_of_step():
    chance = random.Random(0)
    for _ in range(40):
        minutes, step_s = chance.uniform(1, 300), chance.choice([60, 300, 900, 3600])
        kwh = round(chance.uniform(0.1, 2) * minutes / 60, 3)
        times = {"start_from": "01:00", "finish_by": "23:00"}
        machine = Machine(
            Appliance(power_kw=2.1, duration_minutes=minutes, energy_kwh=kwh, **times), MADRID
        )
        midnight_s = int(dt.datetime(2026, 6, 14, tzinfo=MADRID).timestamp())
        times_s = range(midnight_s, midnight_s + 86_400, step_s)
        assert sum(machine.draw(time_s, step_s, None) for time_s in times_s) == round(kwh * 1e6)


@pytest.mark.slow
def test_the_testbed_draws_and_runs_the_same_cycles_as_a_simulation(tmp_path):
    need_raw_sockets()
    extra = {
        "a": table("dishwasher", 100, "08:00", "18:00"),
        "b": table("dryer", 60, "02:00", "09:00") + table("appliance", 45, "15:00", "23:00"),
    }
    simulated, real = (
        run(tmp_path / command, extra, "--plugin", "swarm", command=command)[1]
        for command in ("simulate", "testbed")
    )
    assert real == simulated
    assert [kwh for name in "ab" for _, kwh in real[name]] == [3.333, 2, 1.5]
