"""Rounds on real Fabric networks of 4, 8 and 18 homes, all on this machine.

`python -m benchmarks.fabric [HOMES...]`
"""

import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from fabric_protos.common.common_pb2 import TRANSACTIONS_FILTER

from deltagrid.files.community import Network
from deltagrid.files.scenario import Scenario, load_scenario
from deltagrid.lab.options import narrowed
from deltagrid.lab.testbed import Testbed, open_testbed
from deltagrid.provision.chaincode import serve_handler
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid_chaincode.shim.stream import Reply
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from deltagrid_network.fabric.admin import Admin, patiently
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.organisations import Terms
from deltagrid_network.fabric.profile import Profile
from tests.fabric import running_market
from tests.market import START

from .measuring import Figure, cpu_s, report, resident_mb, scenario

_EMPTY = "empty"
_REPEATS = 25


def _timed(call: Callable[..., object], times_ms: list[float]) -> Callable[..., object]:
    def timed(*arguments: object) -> object:
        started = time.perf_counter()
        answer = call(*arguments)
        times_ms.append((time.perf_counter() - started) * 1000)
        return answer

    return timed


@contextmanager
def _empty_contract(fabric: LocalFabric) -> Iterator[FabricLedger]:
    """A second chaincode on the same peers, which reads and writes nothing."""
    admins = [Admin(home, [h.organisation for h in fabric.homes]) for home in fabric.homes]
    with ExitStack() as cleanup:
        for home, admin in zip(fabric.homes, admins, strict=True):
            home.link_chaincode(_EMPTY, address := Address(LOOPBACK, free_port()))
            handler = serve_handler(home.folder, address.port, _EMPTY, lambda *_: Reply())
            cleanup.enter_context(handler)
            admin.install(_EMPTY)
            admin.approve(1, "1", _EMPTY)
        patiently(lambda: admins[0].commit(1, "1", _EMPTY))
        profile = Profile.read(fabric.homes[0].profile_path)
        yield cleanup.enter_context(closing(FabricLedger(profile, chaincode=_EMPTY)))


def _empty_ms(fabric: LocalFabric) -> float:
    times_ms: list[float] = []
    with _empty_contract(fabric) as ledger:
        patiently(lambda: ledger.submit("nothing", b""))
        for _ in range(_REPEATS):
            time.sleep(0.3)  # as between rounds, the other peers finish the block before
            _timed(ledger.submit, times_ms)("nothing", b"")
    return statistics.median(times_ms)


def _papers_pattern_ms(folder: Path, homes: int) -> float:
    """Four transactions in a row, with blocks cut at ten transactions or after a second."""
    names, times_ms = [f"h{number}" for number in range(homes)], []
    terms = Terms(endorsers=3, batch_count=10, batch_timeout_ms=1000)
    with running_market(folder, names, terms=terms) as (market, _, ledger):
        market.post_prices()
        for slot in range(1, 9):
            _timed(ledger.submit, times_ms)("round", market.signed_round(START + slot))
    return 4 * statistics.median(times_ms)


def _programs(fabric: LocalFabric, wall_s: float) -> Iterator[Figure]:
    for role in ("peer", "orderer", "chaincode"):
        running = [fabric.network.processes(home).get(role) for home in fabric.homes]
        pids = [process.pid for process in running if process]
        yield Figure(f"  {role}: memory", statistics.median(map(resident_mb, pids)), "MB")
        used_s = statistics.median(map(cpu_s, pids))
        yield Figure(f"  {role}: CPU in the run's {wall_s:.0f} s", used_s, "s")


def _run_day(testbed: Testbed) -> tuple[list[float], list[float]]:
    """Milliseconds from submit to commit, and from a trigger until every heater has its order."""
    commits_ms: list[float] = []
    orders_ms: list[float] = []
    triggers_s: list[float] = []
    for node in testbed.nodes.values():
        node.ledger.submit = _timed(node.ledger.submit, commits_ms)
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
    return commits_ms, orders_ms


def _day(folder: Path, sunny: Scenario, homes: int, endorsers: int | None) -> list[Figure]:
    day = narrowed(sunny, None, None, homes)
    network = Network(endorsers=endorsers)
    day = replace(day, community=day.community.model_copy(update={"network": network}))
    started = time.monotonic()
    with open_testbed(day, scenario("sunny"), folder / "ledger", fabric=True) as testbed:
        ledger = next(iter(testbed.nodes.values())).ledger
        first_round = ledger.height()
        commits_ms, orders_ms = _run_day(testbed)
        blocks = list(ledger.peers.best().blocks(0, ledger.height() - 1))
        programs = list(_programs(testbed.fabric, time.monotonic() - started))
        empty_ms = _empty_ms(testbed.fabric)
    sizes_kb = [block.ByteSize() / 1000 for block in blocks]
    verdicts = b"".join(b.metadata.metadata[TRANSACTIONS_FILTER] for b in blocks[first_round:])
    commit_ms, full = statistics.median(commits_ms), homes == 18
    figures = [
        Figure(f"{homes} homes, {endorsers or 'a majority of'} endorsers", len(verdicts), "rounds"),
        Figure("  trigger to orders applied", statistics.median(orders_ms), "ms"),
        Figure("  submit to commit", commit_ms, "ms"),
        Figure("  against an empty transaction", commit_ms / empty_ms, "times", at_most=2),
        Figure(
            "  a round's block",
            statistics.mean(sizes_kb[first_round:]),
            "kB",
            at_most=(8 if endorsers else 12) if full else None,
        ),
        Figure("  the day's rounds", sum(sizes_kb[first_round:]) / 1000, "MB", at_most=1.5),
        Figure("  with the network's founding", sum(sizes_kb) / 1000, "MB", at_most=1.5),
        Figure("  invalid", 100 * sum(map(bool, verdicts)) / len(verdicts), "%", at_most=1),
        *programs,
    ]
    if endorsers:
        faster = _papers_pattern_ms(folder / "paper", homes) / commit_ms
        figures.append(Figure("  faster than the paper's pattern", faster, "times", at_least=25))
    return figures


if __name__ == "__main__":
    sunny, figures = load_scenario(scenario("sunny")), []
    for homes in map(int, sys.argv[1:] or (4, 8, 18)):
        for endorsers in (3, None) if homes > 5 else (3,):  # of four, three are the majority
            with TemporaryDirectory() as scratch:
                figures += _day(Path(scratch), sunny, homes, endorsers)
    report(figures)
