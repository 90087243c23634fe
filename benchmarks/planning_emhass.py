"""Run by `benchmarks.planning` in EMHASS's own environment: a case in, cost and seconds out.

Only the optimiser's class is used, since EMHASS's server would listen on every interface.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

if __name__ == "__main__":
    case, log = json.load(sys.stdin), logging.getLogger("emhass")
    battery, grid = case["battery"], case["grid"]
    data = Path(utils.__file__).with_name("data")
    settings = json.loads((data / "config_defaults.json").read_text()) | {
        "optimization_time_step": round(case["step_h"] * 60),
        "lp_solver_mip_rel_gap": 0,  # the exact optimum, like ours
        "number_of_deferrable_loads": 0,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": grid["import_limit_kw"] * 1000,
        "maximum_power_to_grid": grid["export_limit_kw"] * 1000,
        "battery_nominal_energy_capacity": battery["capacity_kwh"] * 1000,
        "battery_charge_power_max": battery["power_kw"] * 1000,
        "battery_discharge_power_max": battery["power_kw"] * 1000,
        "battery_charge_efficiency": battery["efficiency"],
        "battery_discharge_efficiency": battery["efficiency"],
        "battery_minimum_state_of_charge": battery["min_soc"],
        "battery_maximum_state_of_charge": battery["max_soc"],
    }
    paths = {"associations_path": data / "associations.csv"}
    parameters = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, settings, log))
    tables = utils.get_yaml_parse(json.dumps(parameters), log)
    frame = pd.DataFrame(case["columns"], index=pd.to_datetime(case["times"], utc=True))
    columns = (frame.pv_kw * 1000, frame.demand_kw * 1000, frame.buy, frame.sell)

    started_s = time.perf_counter()
    optimiser = Optimization(*tables, "buy", "sell", "profit", paths, log)
    plan = optimiser.perform_optimization(
        frame, *(column.to_numpy() for column in columns), battery["soc"], battery["final_soc"]
    )
    seconds = time.perf_counter() - started_s
    print(json.dumps([-plan["cost_profit"].sum(), seconds]))
