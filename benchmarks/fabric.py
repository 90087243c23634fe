"""Rounds on real Fabric networks of 4, 8 and 18 homes, all on this machine.

`python -m benchmarks.fabric [HOMES...]`
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from fabric_protos.common.common_pb2 import TRANSACTIONS_FILTER

from deltagrid.files.scenario import Scenario, load_scenario
from deltagrid.lab.options import narrowed
from deltagrid.lab.testbed import Testbed, open_testbed
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid_chaincode.rules import majority
from deltagrid_network.fabric.organisations import Terms
from tests.fabric import running_market
from tests.market import START

from .fabric_street import Street
from .fabric_turns import EMPTY, FORMAT_1, PRESENT, Cost, calls_to_time, time_in_turn
from .measuring import Figure, cpu_s, report, resident_mb, scenario

_FULL_SIZE = 18  # the homes that most targets are for
_FEW_ENDORSERS = 3
_PROGRAMS = {"peer": "peer", "orderer": "orderer", "chaincode": "contract"}


def _timed(call: Callable[..., object], times_ms: list[float]) -> Callable[..., object]:
    def timed(*arguments: object) -> object:
        started = time.perf_counter()
        answer = call(*arguments)
        times_ms.append((time.perf_counter() - started) * 1000)
        return answer

    return timed


def _papers_pattern_ms(folder: Path) -> float:
    """Four transactions in a row, with blocks cut at ten transactions or after a second.

    That second is nearly all of the time, so the smallest network serves for every size.
    """
    times_ms: list[float] = []
    terms = Terms(endorsers=_FEW_ENDORSERS, batch_count=10, batch_timeout_ms=1000)
    with running_market(folder, terms=terms) as (market, _, ledger):
        market.post_prices()
        for slot in range(1, 6):
            _timed(ledger.submit, times_ms)("round", market.signed_round(START + slot))
    return 4 * statistics.median(times_ms)


def _pids(fabric: LocalFabric) -> dict[str, list[int]]:
    """By program, its processes in all homes."""
    homes = [fabric.network.processes(home) for home in fabric.homes]
    return {name: [h[role].pid for h in homes if role in h] for role, name in _PROGRAMS.items()}


def _largest_mb(pids: Mapping[str, list[int]]) -> dict[str, float]:
    return {name: max(map(resident_mb, each)) for name, each in pids.items()}


def _run_day(testbed: Testbed) -> list[float]:
    """Milliseconds from each trigger until every heater has its order."""
    orders_ms: list[float] = []
    triggers_s: list[float] = []
    trade, house = testbed._trade, next(iter(testbed.houses.values()))
    run = house.run

    def trigger(turns: object) -> bool:
        triggers_s.append(time.perf_counter())
        return trade(turns)

    def orders_delivered(*arguments: object) -> None:
        if triggers_s:
            orders_ms.append((time.perf_counter() - triggers_s.pop()) * 1000)
        run(*arguments)

    testbed._trade, house.run = trigger, orders_delivered
    testbed.run(lambda: None)
    return orders_ms


def _day(testbed: Testbed, full: bool) -> Iterator[Figure]:
    with closing(testbed.fabric.ledger(testbed.fabric.auditor)) as ledger:
        first_round, started = ledger.height(), time.monotonic()
        orders_ms = _run_day(testbed)
        wall_s = time.monotonic() - started
        blocks = list(ledger.peers.best().blocks(0, ledger.height() - 1))
    sizes_kb = [block.ByteSize() / 1000 for block in blocks]
    rounds_kb = sizes_kb[first_round:]
    verdicts = b"".join(b.metadata.metadata[TRANSACTIONS_FILTER] for b in blocks[first_round:])
    yield Figure("  the day's rounds", len(verdicts), "")
    yield Figure("    invalid", 100 * sum(map(bool, verdicts)) / len(verdicts), "%", at_most=1)
    yield Figure("    trigger to orders applied", statistics.median(orders_ms), "ms")
    yield Figure("    a block", statistics.mean(rounds_kb), "kB", at_most=12 if full else None)
    yield Figure("    all blocks", sum(rounds_kb) / 1000, "MB", at_most=1.5)
    yield Figure("    with the network's founding", sum(sizes_kb) / 1000, "MB", at_most=1.5)
    for name, pids in _pids(testbed.fabric).items():
        used_s = statistics.median(map(cpu_s, pids))
        yield Figure(f"    {name}: CPU to start, and in the day's {wall_s:.0f} s", used_s, "s")


def _commits(costs: Mapping[str, Cost], full: bool) -> Iterator[Figure]:
    round_ms, empty_ms, old_ms = (costs[name].commit_ms for name in (PRESENT, EMPTY, FORMAT_1))
    yield Figure("  submit to commit: an empty transaction", empty_ms, "ms")
    yield Figure("    a round", round_ms, "ms")
    yield Figure("    a round in ledger format 1", old_ms, "ms")
    most = 1.3 if full else 2
    yield Figure("    a round against the empty one", round_ms / empty_ms, "times", at_most=most)
    yield Figure("    a round against format 1", round_ms / old_ms, "times")


def _measure(folder: Path, day: Scenario, papers_ms: float) -> Iterator[Figure]:
    """Two networks: the testbed's day with a majority endorsing, and a street with a few."""
    homes = len(day.membership)
    full, calls = homes == _FULL_SIZE, calls_to_time(day, folder / "simulated")

    yield Figure(f"{homes} homes, with a majority endorsing", majority(homes), "homes")
    with open_testbed(day, scenario("sunny"), folder / "ledger", fabric=True) as testbed:
        yield from _day(testbed, full)
        after_day_mb = _largest_mb(_pids(testbed.fabric))
        for node in testbed.nodes.values():
            node.ledger.close()  # or all would read each timed block, in the timing process
        yield from _commits(time_in_turn(testbed.fabric, calls), full)

    yield Figure(f"{homes} homes, with a few endorsing", _FEW_ENDORSERS, "homes")
    with ExitStack() as cleanup:
        street = Street(folder, homes, _FEW_ENDORSERS)
        cleanup.callback(street.fabric.network.down)
        street.fabric.up()
        with street:
            street.trade()
            nodes = [process.pid for process in street.processes.values()]
            street_mb = _largest_mb(_pids(street.fabric) | {"node": nodes})
        costs = time_in_turn(street.fabric, calls)
    yield from _commits(costs, full)
    yield Figure("  a round's block", costs[PRESENT].block_kb, "kB", at_most=8 if full else None)
    faster = papers_ms / costs[PRESENT].commit_ms
    yield Figure("  faster than the paper's pattern", faster, "times", at_least=25)

    peaks_mb = {name: max(size, after_day_mb.get(name, 0)) for name, size in street_mb.items()}
    yield Figure(f"{homes} homes, a home's memory", sum(peaks_mb.values()), "MB", at_most=300)
    yield from (Figure(f"  the largest {name}", size, "MB") for name, size in peaks_mb.items())


if __name__ == "__main__":
    sunny, figures = load_scenario(scenario("sunny")), []
    with TemporaryDirectory() as scratch:
        papers_ms = _papers_pattern_ms(Path(scratch))
    for homes in map(int, sys.argv[1:] or (4, 8, _FULL_SIZE)):
        with TemporaryDirectory() as scratch:
            figures += _measure(Path(scratch), narrowed(sunny, None, None, homes), papers_ms)
    report(figures)
