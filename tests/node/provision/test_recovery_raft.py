"""Lost and restored data on Raft. The tests share one network, and follow on from each other."""

import json
import shutil
import signal
from dataclasses import replace

import pytest

from deltagrid_network.cards import Card
from tests.fabric import local_network, write_members
from tests.node.provision.commands import attempt, costs, network, refusal
from tests.node.provision.recovering import Street, until

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

MAJORITY = "--signed-by", "a,b,c"


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    with local_network(tmp_path_factory.mktemp("raft"), "abcd", "") as root:
        (street := Street(root)).up()
        street.copy("abc")
        street.up()
        street.trade("abc")
        yield street


def test_a_wiped_orderer_joins_without_its_neighbours_help(street):
    for name in "ab":  # at least one of them is not the leader, who remembers what it had
        street.wipe(name)
        orderer = street.run_orderer(name)
        assert street.join(name)["changed"]
        assert orderer.pid
    street.trade("abc")


def test_wiped_founders_do_not_found_again_while_their_neighbours_are_off(street):
    street.stop("d", "peer")
    street.wipe("abc", "peer", "orderer")
    street.start("abc", "peer", "orderer")
    for name in "abc":
        until(lambda name=name: "found it again" in street.join(name, 0, 1)["waiting_for"])
    assert [street.data(name).height for name in "abc"] == [0, 0, 0]
    rebuild = "rebuild-orderer", street.homes / "b"
    assert "peer of d" in network(*rebuild, "--wait", 0, code=1)["waiting_for"]

    street.start("d", "peer")
    assert "rebuild-orderer" in refusal("join", street.homes / "a", "--wait", 180)
    street.stop("c")
    assert "orderer of c" in network(*rebuild, "--wait", 0, code=1)["waiting_for"]
    street.start("c", "orderer")
    assert network(*rebuild, "--wait", 180)["changed"]
    assert not network("rebuild-orderer", street.homes / "a", "--wait", 180)["changed"]
    street.join("a")
    street.stop("b")  # so that an orderer that was only just taught must teach the next
    street.join("c")
    street.up()
    street.trade("abc")


def test_a_restored_majority_starts_only_beside_an_orderer_with_every_block(street):
    street.stop("abc")
    street.restore("ac")
    restored = [street.run_orderer(name) for name in "ac"]
    for orderer in restored:
        until(lambda orderer=orderer: "behind its peers" in orderer.log_path.read_text())
    street.run_orderer("b")
    street.trade("abc")


def test_an_orderer_that_is_merely_behind_makes_a_quorum_after_a_power_cut(street):
    street.stop("c")
    street.trade("ab")
    for names, role in (("abcd", "peer"), ("ab", "orderer")):
        for name in names:
            street.process(name, role).send(signal.SIGKILL)
        street.stop(names, role)
    for orderer in [street.run_orderer(name) for name in "ac"]:
        until(lambda orderer=orderer: "majority" in orderer.log_path.read_text())
    street.start("abcd", "peer")
    street.trade("ac")
    street.up()


def test_homes_join_when_no_founding_orderer_is_left(street):
    network("change-member", street.root, "d", "--orderer", *MAJORITY)
    for name in "abc":
        network("change-member", street.root, name, "--no-orderer", *MAJORITY)
    street.trade("d")
    billed = costs(street.homes)

    street.wipe("c", "peer")
    street.start("c", "peer")
    assert street.join("c", code=1)["restart_peer"]
    street.stop("c", "peer")
    street.start("c", "peer")
    assert not street.join("c")["restart_peer"]
    assert costs(street.homes, "c") == billed

    write_members(street.root.parent, "abcde")
    assert network("add-member", street.root, "e", *MAJORITY)["done"]
    assert costs(street.homes, "e") == costs(street.homes)


def test_a_sole_orderer_that_lacks_blocks_is_refused_and_rebuilt(street):
    street.copy("d")
    street.up()
    street.trade("d")
    billed = costs(street.homes)
    street.restore("d")
    assert "behind its peers" in refusal("up", street.root)
    assert not street.process("d").pid
    orderer = street.run_orderer("d")
    until(lambda: not orderer.pid)
    assert "second history" in orderer.log_path.read_text()
    assert network("rebuild-orderer", street.root)["changed"]
    assert not network("rebuild-orderer", street.root)["changed"]
    assert costs(street.homes) == billed
    street.trade("d")


def test_a_sole_orderer_gains_a_second_and_its_copy_from_before_is_refused(street):
    network("change-member", street.root, "a", "--orderer", *MAJORITY)
    street.trade("ad")
    street.restore("d")
    assert "second history" in refusal("up", street.root)
    street.wipe("d")
    street.up()
    street.trade("ad")


def test_an_auditor_joins_while_it_is_admitted(street, tmp_path):
    late = tmp_path / "auditor"
    card = network("home", late, "--auditor")["card"]
    shutil.copy(street.root / "genesis.block", late)
    join = "join", late, "--cards", street.root / "cards"
    network("revoke-auditor", street.root, *MAJORITY)
    assert "has been revoked" in refusal("join", street.root / "auditor")
    network("admit-auditor", street.root, "--card", card, *MAJORITY)
    assert network(*join)["changed"]
    assert not network(*join)["changed"]
    assert json.loads(attempt("status", late, "--json").out)["quorum"]["orderers"]["of"] == 2


def test_a_stale_card_does_not_replace_a_newer_one(street, tmp_path):
    kept = street.root / "cards/b.json"
    present = Card.read(kept)
    stale = replace(present, organisation=replace(present.organisation, peer="127.0.0.1:1"))
    join = "join", street.homes / "a", "--cards", tmp_path
    stale.write(tmp_path)
    network(*join)
    assert Card.read(kept) == present
    stale.write(kept.parent)
    present.write(tmp_path)
    assert network(*join)["changed"]
    assert Card.read(kept) == present
