"""One schedule for each consensus, and partitions that `network status` cannot see directly."""

import os
from contextlib import contextmanager

import pytest

from tests.components import missing, program, wait_until
from tests.fabric import need_fabric
from tests.faults.schedule import HOMES, Fault, draw
from tests.faults.street import TOOLS, FailedError
from tests.faults.trial import Result, Trial, sample_status, status, trading_street, wrong_energy

# Between them they kill, freeze, restart, partition and wipe.
SEEDS = {"raft": 7, "smartbft": 2}


def real(test):
    return pytest.mark.fabric(pytest.mark.slow(pytest.mark.timeout(1200)(test)))


@pytest.fixture(scope="module", params=SEEDS)
def street(request, tmp_path_factory):
    need_fabric()
    if os.geteuid():
        missing("network namespaces need root")
    for tool in TOOLS:
        program(tool)
    with trading_street(tmp_path_factory.mktemp(request.param), request.param) as street:
        yield street


@contextmanager
def cut(street, *partitions):
    street.cut(partitions)
    try:
        yield
    finally:
        street.cut([])


@real
def test_a_schedule_loses_no_energy(street):
    result = Trial(street, draw(SEEDS[street.consensus])).play()
    assert result.failure is None, f"{result}; the logs are in {street.root}"
    assert result.problems
    assert result.healthy_samples
    assert result.metered_wh > 10


@real
def test_status_finds_cuts_between_the_neighbours_of_a_quiet_network(street):
    """Home a reaches every program. No round is under way, so no peer falls behind."""
    for home in HOMES:
        street.programs[home, "node"].stop()
    if street.consensus == "raft":
        what, finding = "all", "b's peer gets no endorsement from c, d"
    else:
        # Every orderer delivers blocks, but no three of them can vote together.
        what, finding = "orderer", "no quorum: 2 orderers of 3 needed"
    links = "bc", "bd", "cd"
    with cut(street, *(Fault(0, "partition", near, what, far) for near, far in links)):
        wait_until(lambda: finding in status(street, "a")["problems"] or street.wait(2), 300)
        if street.consensus == "smartbft":
            # The fault test's own check must catch a status that overlooks this.
            with pytest.raises(FailedError, match="healthy in a, but nothing commits"):
                sample_status(street, "a", Result(0, "", []), lambda *_: {"problems": []}, 1)


def test_a_seed_always_draws_the_same_schedule_and_fifty_draw_every_fault():
    schedules = [draw(seed) for seed in range(1, 51)]
    assert schedules == [draw(seed) for seed in range(1, 51)]
    kinds = {"kill", "freeze", "restart", "partition", "wipe"}
    for consensus, seed in SEEDS.items():
        assert draw(seed).consensus == consensus
        own = [f for each in schedules if each.consensus == consensus for f in each.faults]
        assert {fault.kind for fault in own} == kinds
    assert {fault.kind for seed in SEEDS.values() for fault in draw(seed).faults} == kinds


def test_the_energy_check_notices_a_milliwatt_hour_in_either_direction():
    bill = {"local_bought_kwh": "0.001", "grid_bought_kwh": "0.000001"}
    bills = {"a": bill | {"local_sold_kwh": "0", "grid_sold_kwh": "0.5"}}
    assert wrong_energy(bills, {"a": (1001, 500_000)}) == []
    assert wrong_energy(bills, {"a": (1002, 500_001)}) == [
        "a bought 1001 mWh, and its meter says 1002",
        "a sold 500000 mWh, and its meter says 500001",
    ]
