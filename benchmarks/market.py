"""The simulation, the contract and the command line."""

import datetime as dt
import json
import shutil
import statistics
import time
from contextlib import closing
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid.agent.market_view import read_roster
from deltagrid.files.scenario import load_scenario
from deltagrid.lab.founding import Founding
from deltagrid.lab.synthetic import write_synthetic_community
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.drafts import sign_reading, sign_round
from deltagrid_chaincode.series import Series
from deltagrid_chaincode.signing import Kind, public_bytes
from deltagrid_network.embedded import EmbeddedLedger

from .measuring import DELTAGRID, Figure, report, run_process, scenario

_SLOTS_PER_ROUND = 12  # the mean of the sunny day


def repeat_day(community: Path, days: int, folder: Path) -> Path:
    folder.mkdir()
    for name in ("profiles.csv", "prices.csv"):
        header, *rows = community.with_name(name).read_text().splitlines()
        with (folder / name).open("w") as file:
            print(header, file=file)
            for day in range(days):
                for start, values in (row.split(",", 1) for row in rows):
                    moved = dt.datetime.fromisoformat(start) + dt.timedelta(days=day)
                    print(moved.isoformat(), values, sep=",", file=file)
    return Path(shutil.copy(community, folder))


def _round_ms(members: int, folder: Path) -> float:
    """The median time to sign every reading, check them, settle their slots and commit."""
    folder.mkdir()
    day = load_scenario(write_synthetic_community(folder, members=members))
    founding, ledger_key = Founding.with_new_keys(day), Ed25519PrivateKey.generate()
    charter = founding.signed_charter(public_bytes(ledger_key))
    random, times_s = Random(1), []
    with closing(
        EmbeddedLedger.create(folder / "ledger", charter, ledger_key, durable=False)
    ) as ledger:
        founding.agree_changes_and_prices(ledger)
        community, keys = read_roster(ledger).id, list(founding.keys.values())
        for start in range(8 * 60, 18 * 60, _SLOTS_PER_ROUND):
            part, first_slot = slice(start, start + _SLOTS_PER_ROUND), day.first_slot + start - 480
            slot, started = first_slot + _SLOTS_PER_ROUND, time.perf_counter()
            readings = []
            for member, name in enumerate(founding.keys):
                pv, demand = day.pv_milliwh[name][part], day.demand_milliwh[name][part]
                series = Series(first_slot, list(pv), list(demand), [0] * len(pv), [])
                reading = pb.Reading(
                    member=member,
                    signed_in_slot=slot,
                    series=series.to_record(),
                    balance_milliwh=pv[-1] - demand[-1],
                    offer=pb.Offer(spare_w=1500, capacity_milliwh=random.randrange(3_600_000)),
                )
                readings.append(sign_reading(community, reading, keys[member]))
            proposal = pb.Round(slot=slot, cause=pb.CAUSE_DELTA, readings=readings)
            committed = ledger.submit(Kind.ROUND, sign_round(community, proposal, {0: keys[0]}))
            times_s.append(time.perf_counter() - started)
            assert committed.event.round.first_unsettled_slot == slot
    return statistics.median(times_s) * 1000


def _measure(scratch: Path) -> list[Figure]:
    sunny, out = scenario("sunny"), scratch / "out"
    help_s = statistics.median(run_process(DELTAGRID, "--help").wall_s for _ in range(9))
    busiest, day = (
        sorted(run_process(DELTAGRID, "simulate", community, "--out", out) for _ in range(5))[2]
        for community in (scenario("broken-cloud"), sunny)
    )
    ledger_kb = json.loads((out / "summary.json").read_text())["ledger_bytes"] / 1000
    thirty_days = repeat_day(sunny, 30, scratch / "month")
    month = run_process(DELTAGRID, "simulate", thirty_days, "--out", out)
    verified = run_process(DELTAGRID, "audit", "verify", out / "ledger")
    small_ms, large_ms = (_round_ms(members, scratch / str(members)) for members in (18, 180))
    return [
        Figure("--help", help_s, "s", at_most=0.3),
        Figure("simulate, 18 homes, the broken-cloud day", busiest.wall_s, "s", at_most=3),
        Figure("simulate, 18 homes, the sunny day", day.wall_s, "s", at_most=3),
        Figure("  its ledger", ledger_kb, "kB"),
        Figure("simulate, 18 homes, 30 sunny days", month.wall_s, "s"),
        Figure("  against one day", month.wall_s / day.wall_s, "times", at_most=35),
        Figure("  peak memory", month.peak_mb, "MB", at_most=300),
        Figure("  audit verify", verified.wall_s, "s"),
        Figure("a round of 18 members", small_ms, "ms"),
        Figure("a round of 180 members", large_ms, "ms"),
        Figure("  against 18", large_ms / small_ms, "times", at_most=12),
    ]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        report(_measure(Path(scratch)))
