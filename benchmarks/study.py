"""The study of a measured year: four homes in Konstanz, at Spain's regulated prices of 2023.

python -m benchmarks.study DIR
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import tomli_w

from .konstanz import konstanz_year
from .measuring import DELTAGRID, Figure, report

# Synthetic: there are no real reserve prices or calls in the data.
_RESERVE = {"synthetic": True, "band_per_kw_h": 0.01, "up_share": 0.1, "down_share": 0.1}
_RESERVE |= {"up_per_kwh": 0.12, "down_per_kwh": -0.04}
_CONTRACTS = [{"id": "home2", "contracted_kw": 5}, {"id": "home4", "contracted_kw": 9}]
_NO_AGEING = {"degradation_per_year": 0}
_VARIANTS: dict[str, dict[str, object]] = {
    "defaults": {},
    "no batteries": {"sizing": {"autonomy_days": 0}},
    "only the existing PV": {"sizing": {"autonomy_days": 0, "coverage": 0}},
    "no night purchase": {"community": {"night_soc": 0}},
    "a toll on shared energy": {"community": {"toll_per_kwh": 0.088}},
    "synthetic reserve": {"reserve": _RESERVE},
    "exports netted": {"bill": {"exports": "netted"}},
    "all PV by rule": {"sizing": {"keep_installed": False}},
    "batteries at 150 a kWh": {"battery": {"cost_per_kwh": 150, "fixed_cost": 0}},
    "like the paper": {
        "discount_rate": 0,
        "price_growth": 0,
        "days_per_year": 364,
        "bill": {"exports": "netted"},
        "sizing": {"keep_installed": False},
        "pv": _NO_AGEING | {"upkeep_per_year": 0, "inverter_life_years": 15},
        "battery": _NO_AGEING | {"life_years": 15, "cost_per_kwh": 170, "fixed_cost": 6200},
        "community": {"cost_per_home": 0, "toll_per_kwh": 0.088},
    },
}


def _study(*arguments: object) -> str:
    command = [DELTAGRID, "study", *map(str, arguments)]
    return subprocess.check_output(command, text=True)


def _main(folder: Path) -> None:
    tables, community, figures = konstanz_year(folder), folder / "community.toml", []
    community.write_text(tomli_w.dumps(tables))
    files = {name: folder / f"{name.replace(' ', '-')}.toml" for name in _VARIANTS}
    for name, path in files.items():
        path.write_text(tomli_w.dumps({"home": _CONTRACTS} | _VARIANTS[name]))
    for command in (["compare"], ["size", "--sweep"]):
        started_s = time.perf_counter()
        print(_study(*command, community, files["defaults"], "--out", folder))
        figures.append(Figure(f"study {' '.join(command)}", time.perf_counter() - started_s, "s"))
    print("Present cost of all homes: grid, PV, battery, community; each home's cheapest")
    for name, path in files.items():
        answer = json.loads(_study("compare", community, path, "--json"))
        costs = (f"{case['present_cost']:>9,.0f}" for case in answer["total"]["cases"].values())
        print(f"{name:<24}", *costs, "", *(home["cheapest"] for home in answer["homes"]))
    report(figures)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    _main(Path(sys.argv[1]))
