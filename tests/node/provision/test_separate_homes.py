"""A community's life with every home in a folder of its own, as on separate machines."""

import json
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from fabric_protos.common.configtx_pb2 import ConfigUpdate

from deltagrid.provision.joining import join
from deltagrid.provision.proposal import read_proposal, write_proposal
from deltagrid_chaincode import records_pb2 as pb
from deltagrid_network.addresses import free_port
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.errors import AccessDeniedError
from deltagrid_network.fabric.processes import Process, stop_all
from tests.fabric import need_fabric, write_members
from tests.node.provision.commands import costs, ledger_of, network, refusal, trade, trading

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

PORTS = ("peer", "chaincode", "aggregator", "orderer", "orderer-admin")


class Street:
    def __init__(self, root):
        self.root, self.cards, self.founding = root, root / "cards", root / "founding.json"
        self.cards.mkdir()
        self.processes = {}

    def make(self, name):
        ports = [part for kind in PORTS for part in (f"--{kind}-port", free_port())]
        command = (
            "home",
            self.root / name,
            "--id",
            name,
            "--data",
            self.root / f"{name}-ssd",
            *ports,
        )
        assert network(*command)["changed"]
        assert not network(*command)["changed"]
        return self.root / name / "card.json"

    def start(self, name):
        home, program = self.root / name, [sys.executable, "-m", "deltagrid", "network"]
        commands = {role: ["run", home, role] for role in ("peer", "orderer")}
        self.processes[name] = [
            Process(self.root / f"{name}-{role}", [*program, *command], dict(os.environ))
            for role, command in (commands | {"chaincode": ["chaincode", home / "fabric"]}).items()
        ]
        for process in self.processes[name]:
            process.start()

    def join(self, name):
        return network("join", self.root / name, "--founding", self.founding, "--wait", 120)

    def sign(self, proposal, names):
        return [network("sign", proposal, self.root / name, "--yes") for name in names]

    def settle(self, names):
        with ledger_of(self.root / "a") as ledger:
            last = ledger.height() - 1
            for name in names:
                next(iter(ledger.peers.gateway(name).blocks(last, last)))


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    need_fabric()
    street = Street(root := tmp_path_factory.mktemp("street"))
    for name in "abc":
        shutil.copy(street.make(name), street.cards / f"{name}.json")
    shutil.copy(network("home", root / "auditor", "--auditor")["card"], street.cards)
    found = "found", write_members(root, "abc"), "--cards", street.cards, "--out", street.founding
    assert network(*found)["changed"]
    copies = [shutil.copy(street.founding, root / f"{name}.copy") for name in "abc"]
    for name, copy in zip("abc", copies, strict=True):
        street.sign(copy, name)
    assert "missing: b, c" in refusal("join", root / "a", "--founding", copies[0])
    assert network("merge", street.founding, *copies)["signers"] == list("abc")
    assert not network(*found)["changed"]
    try:
        for name in "abc":
            street.start(name)
        with ThreadPoolExecutor() as pool:
            joins = pool.map(lambda n: join(root / n, street.founding, street.cards, 180), "abc")
            assert [outcome.waiting_for for outcome in joins] == [None] * 3
        yield street
    finally:
        stop_all(process for each in street.processes.values() for process in each)


def test_founders_trade_and_joining_again_changes_nothing(street):
    trade(street.root, "b")
    assert not street.join("b")["changed"]
    assert street.join("auditor")["changed"]
    status = network("status", street.root / "auditor")
    assert status["quorum"]["orderers"] == {"up": 3, "needed": 2, "of": 3}


def test_a_member_joins_trades_and_leaves(street):
    root, path = street.root, street.root / "add.json"
    card, community = street.make("d"), write_members(root, "abcd")
    add = "add-member", root / "a", "d", "--card", card, "--community", community, "--out", path
    assert network(*add)["changed"]
    street.settle("abc")
    assert "add d" in street.sign(path, "a")[0]["effects"][0]
    assert not street.sign(path, "a")[0]["changed"]
    assert not network(*add)["changed"]
    _check_alterations_are_refused(street, path)

    with ledger_of(root / "a") as ledger:
        height = ledger.height()
        short = network("submit", path, root / "a", code=1)
        assert (short["changed"], short["missing_signatures"], ledger.height()) == (
            False,
            1,
            height,
        )
    street.sign(path, "b")
    assert network("submit", path, root / "a")["changed"]
    assert not network("submit", path, root / "a")["changed"]
    street.settle("abc")
    assert network("submit", path, root / "c")["changed"]
    assert (root / "c/cards/d.json").read_bytes() == card.read_bytes()
    street.start("d")
    street.join("d")
    trade(root, "d", through="d")

    path = root / "remove.json"
    street.settle("abcd")
    network("remove-member", root / "a", "d", "--after-minutes", 0, "--out", path)
    street.sign(path, "abc")
    assert "d's readings" in network("submit", path, root / "a", code=1)["waiting_for"]
    with trading(root) as market:
        last_slot = market.roster().leave_slots[3] - 1
    street.settle("abcd")
    billed = trade(root, "d", through="d", slot=last_slot)
    street.settle("abc")
    assert network("submit", path, root / "a")["done"]
    assert not (root / "a/cards/d.json").exists()
    street.settle("abc")
    stop_all(street.processes["d"])
    with ledger_of(root / "d") as ledger:
        gateway = ledger.peers.gateway("a")
        for call in (
            lambda: gateway.evaluate("deltagrid", [b"bills"], 30),
            lambda: list(gateway.blocks(0, 0)),
            lambda: gateway.endorse("deltagrid", [b"round", b""], ["a", "b"], 30),
        ):
            with pytest.raises(AccessDeniedError):
                call()
    assert trade(root, "b")["d"] == billed["d"]


def _check_alterations_are_refused(street, path):
    def other_change(proposal):
        change = pb.Change.FromString(proposal.change)
        change.steward = 1
        proposal.change = change.SerializeToString()

    def other_update(proposal):
        update = ConfigUpdate.FromString(proposal.update)
        del update.write_set.groups["Application"].groups["c"]
        proposal.update = update.SerializeToString()

    altered = street.root / "altered.json"
    for alter in (other_change, other_update):
        alter(proposal := read_proposal([path]))
        write_proposal(altered, proposal)
        assert "does not just add d" in refusal("sign", altered, street.root / "b", "--yes")
    fields = json.loads(path.read_text())
    fields["card"]["aggregator"] = "127.0.0.1:1"
    altered.write_text(json.dumps(fields))
    assert "does not just add d" in refusal("sign", altered, street.root / "b", "--yes")


def test_an_upgrade_needs_a_majority_and_keeps_the_bills(street):
    root, path = street.root, street.root / "upgrade.json"
    before = costs(root)
    network("upgrade", root / "a", "--version", "2.0", "--out", path)
    street.sign(path, "a")
    assert network("submit", path, root / "a", code=1)["missing_signatures"] == 1
    street.sign(path, "b")
    street.settle("abc")
    assert network("submit", path, root / "a")["changed"]
    street.settle("abc")
    assert network("submit", path, root / "c")["changed"]
    assert not network("submit", path, root / "c")["changed"]
    assert patiently(lambda: costs(root, "c")) == before
    assert network("status", root / "a")["contract_version"] == "2.0"


def test_a_home_catches_up_after_losing_its_data(street):
    before = trade(street.root, "c")
    stop_all(street.processes["c"])
    shutil.rmtree(street.root / "c-ssd")
    for name in "ab":  # the leader must forget how far c had come
        stop_all([orderer := street.processes[name][1]])
        orderer.start()
    street.start("c")
    assert street.join("c")["changed"]
    assert costs(street.root, "c") == before
    stop_all(street.processes["b"])  # so that c must endorse and order
    trade(street.root, "c", through="c")
