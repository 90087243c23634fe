"""Building and solving a plan, beside EMHASS on the same cases.

python -m benchmarks.planning PYTHON_THAT_HAS_EMHASS
"""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path
from zoneinfo import ZoneInfo

from deltagrid.files.toml import load_toml
from deltagrid.plugins.planning.outlook import read_outlook
from deltagrid.plugins.planning.plan import make_plan
from deltagrid.plugins.planning.site import Site

from .measuring import SHARED, Figure, report

_CASES = SHARED / "plans"
_RUNS = 3


def _compare(folder: Path, their_python: str) -> list[Figure]:
    site = load_toml(folder / "site.toml", Site)
    times, outlook = read_outlook(folder / "forecast.csv", ZoneInfo(site.timezone))
    step_h = outlook[0]
    named = zip(("pv_kw", "demand_kw", "buy", "sell"), outlook[1:], strict=True)
    case = site.model_dump() | {"step_h": step_h, "times": times}
    case["columns"] = {name: column.tolist() for name, column in named}
    command = [their_python, "-P", str(Path(__file__).with_name("planning_emhass.py"))]
    ours_s, theirs_s = [], []
    for _ in range(_RUNS):
        printed = subprocess.check_output(command, input=json.dumps(case), text=True)
        their_cost, seconds = json.loads(printed)
        theirs_s.append(seconds)
        started_s = time.perf_counter()
        cost = make_plan(site, outlook).cost
        ours_s.append(time.perf_counter() - started_s)
    our_s, their_s = statistics.median(ours_s), statistics.median(theirs_s)
    return [
        Figure(f"{folder.name}: build and solve", 1000 * our_s, "ms"),
        Figure("  EMHASS", 1000 * their_s, "ms"),
        Figure("  times faster", their_s / our_s, "", at_least=3),
        Figure("  the costs differ by", 100 * abs(cost / their_cost - 1), "%", at_most=0.1),
    ]


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if not _CASES.exists():
        print("Skipped: the cases are not in ../shared/plans")
        sys.exit()
    report([f for folder in sorted(_CASES.iterdir()) for f in _compare(folder, sys.argv[1])])
