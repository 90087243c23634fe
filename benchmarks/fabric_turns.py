"""Timing a day's rounds and an empty transaction in turn, on the same peers and endorsers."""

import statistics
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fabric_protos.common.common_pb2 import Block

from deltagrid.files.scenario import Scenario
from deltagrid.lab.simulation import simulate
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import LEDGER_FORMAT
from deltagrid_chaincode.readings import open_reading
from deltagrid_chaincode.rules import majority
from deltagrid_chaincode.signing import Kind
from deltagrid_network.addresses import LOOPBACK, Address, free_port
from deltagrid_network.audit.replay import open_chain
from deltagrid_network.fabric.admin import Admin, patiently
from deltagrid_network.fabric.channel import endorsement_rule
from deltagrid_network.fabric.home import FabricHome
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.profile import Profile
from tests.market import Market

from .fabric_contracts import EMPTY

__all__ = ["EMPTY", "FORMAT_1", "PRESENT", "Calls", "Cost", "calls_to_time", "time_in_turn"]

PRESENT, FORMAT_1 = "present", "format1"

Calls = Sequence[tuple[str, bytes]]  # functions and their payloads

_FOUNDING_CALLS = 2  # the charter and the prices, which also open every connection
_ROUNDS = 60


class Cost(NamedTuple):
    commit_ms: float  # the median, from submitting a call
    block_kb: float  # the mean


def calls_to_time(day: Scenario, ledger_path: Path) -> dict[str, Calls]:
    """By contract: the day's first rounds in two ledger formats, and as many empty calls."""
    simulate(day, ledger_path)
    with closing(open_chain(ledger_path)) as chain:
        calls = [call for block in chain.blocks() for call in block.transactions]
    bodies = [pb.Signed.FromString(c.payload).body for c in calls if c.function == Kind.ROUND]
    rounds = [pb.Round.FromString(body) for body in bodies[:_ROUNDS]]
    return {
        PRESENT: _signed_again(day, rounds, LEDGER_FORMAT),
        FORMAT_1: _signed_again(day, rounds, 1),
        EMPTY: [("nothing", b"")] * (_FOUNDING_CALLS + len(rounds)),
    }


def _signed_again(day: Scenario, rounds: Sequence[pb.Round], ledger_format: int) -> Calls:
    """The founding of a community in this format, and these rounds under its own keys."""
    market = Market(day.membership, first_slot=day.first_slot, format_version=ledger_format).found()
    calls = [
        (Kind.CHARTER, market.signed_charter),
        (Kind.PRICES, market.signed_prices(*day.prices)),
    ]
    for each in rounds:
        readings = [
            market.reading(
                market.names[reading.member],
                each.slot,
                **{field.name: value for field, value in reading.ListFields()},
            )
            for reading in map(open_reading, each.readings)
        ]
        calls.append((Kind.ROUND, market.signed_round(each.slot, readings, cause=each.cause)))
    return calls


def time_in_turn(fabric: LocalFabric, calls: Mapping[str, Calls]) -> dict[str, Cost]:
    """What the calls of each contract cost."""
    names = list(calls)
    times_ms: dict[str, list[float]] = {name: [] for name in names}
    sizes_kb: dict[str, list[float]] = {name: [] for name in names}
    with _contracts(fabric, names) as ledgers:
        for name, ledger in ledgers.items():
            for call in calls[name][:_FOUNDING_CALLS]:
                _await_everywhere(fabric, ledger, patiently(partial(ledger.submit, *call)).block)
        for turn in range(_FOUNDING_CALLS, len(calls[EMPTY])):
            first = turn % len(names)  # so that each contract takes each place in the order
            for name in names[first:] + names[:first]:
                started = time.perf_counter()
                committed = ledgers[name].submit(*calls[name][turn])
                times_ms[name].append((time.perf_counter() - started) * 1000)
                if refused := committed.event.round.refused:
                    sys.exit(f"{name}: a round's readings were refused: {refused}")
                block = _await_everywhere(fabric, ledgers[EMPTY], committed.block)
                sizes_kb[name].append(block.ByteSize() / 1000)
    return {n: Cost(statistics.median(times_ms[n]), statistics.mean(sizes_kb[n])) for n in names}


def _await_everywhere(fabric: LocalFabric, ledger: FabricLedger, number: int) -> Block:
    """A block, once every peer has it, so that the next call pays for none of its work."""
    for home in fabric.homes:
        (block,) = ledger.peers.gateway(home.msp_id).blocks(number, number)
    return block


@contextmanager
def _contracts(fabric: LocalFabric, names: Sequence[str]) -> Iterator[dict[str, FabricLedger]]:
    """Further contracts on a running network, and the first home's client of each.

    A majority approves them. Each home that the client asks to endorse serves them in a process.
    """
    organisations = [home.organisation for home in fabric.homes]
    profile = Profile.read(fabric.homes[0].profile_path)
    with ExitStack() as cleanup:
        ledgers = {
            name: cleanup.enter_context(closing(FabricLedger(profile, chaincode=name)))
            for name in names
        }
        endorsers, _ = endorsement_rule(ledgers[EMPTY].config().channel_group)
        for home in fabric.homes[:endorsers]:
            service = cleanup.enter_context(_start_service(home, names))
            cleanup.callback(service.kill)
        admins = [Admin(home, organisations) for home in fabric.homes]

        def define(name: str) -> None:
            for admin in admins[:endorsers]:
                admin.install(name)
            for admin in admins[: max(endorsers, majority(len(admins)))]:
                admin.approve(1, "1", name)
            patiently(lambda: admins[0].commit(1, "1", name))

        with ThreadPoolExecutor() as pool:
            list(pool.map(define, names))
        _await_everywhere(fabric, ledgers[EMPTY], ledgers[EMPTY].height() - 1)
        yield ledgers


def _start_service(home: FabricHome, names: Sequence[str]) -> subprocess.Popen[bytes]:
    ports = {name: free_port() for name in names}
    for name, port in ports.items():
        home.link_chaincode(name, Address(LOOPBACK, port))
    command = [sys.executable, "-m", "benchmarks.fabric_contracts", str(home.folder)]
    command += [f"{name}={port}" for name, port in ports.items()]
    # As `network up` starts the real one. Linux shares the cores among sessions, not processes.
    return subprocess.Popen(command, start_new_session=True)
