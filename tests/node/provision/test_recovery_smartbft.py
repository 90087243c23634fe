"""Lost and restored data on SmartBFT. The tests share a network, and follow on from each other."""

import copy
from functools import partial
from unittest import mock

import pytest
from fabric_protos.peer.configuration_pb2 import AnchorPeer, AnchorPeers

from deltagrid.provision import local_fabric
from deltagrid_network.addresses import LOOPBACK, free_port
from deltagrid_network.fabric.admin import Admin
from deltagrid_network.fabric.channel import consenter_id, genesis_block
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.updates import config_update, send_update, sign_update
from tests.fabric import local_network, write_members
from tests.node.provision.commands import costs, ledger_of, network, refusal
from tests.node.provision.recovering import Street, until

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

TABLE = 'consensus = "smartbft"'
MAJORITY = "--signed-by", "a,b,c"


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    older_form = partial(genesis_block, self_governed=True)
    with (
        mock.patch.object(local_fabric, "genesis_block", older_form),
        local_network(tmp_path_factory.mktemp("smartbft"), "abcd", TABLE) as root,
    ):
        (street := Street(root)).up()
        street.copy("abcd")
        street.up()
        street.trade("abcd")
        yield street


def test_a_wiped_leader_joins_again(street):
    leader = min("abcd", key=consenter_id)
    street.wipe(leader)
    street.run_orderer(leader)
    assert street.join(leader)["changed"]
    street.trade("abcd")


def test_orderers_that_were_all_restored_are_refused_and_rebuilt(street):
    billed = costs(street.homes)
    street.restore("abcd")
    assert "behind its peers" in refusal("up", street.root)
    assert not any(street.process(name).pid for name in "abcd")
    assert network("rebuild-orderer", street.root)["changed"]
    assert costs(street.homes) == billed
    street.trade("abcd")


def test_join_and_upgrade_go_on_when_a_member_gives_a_false_address_and_approves_junk(street):
    def channel():
        with ledger_of(street.homes / "a") as ledger:
            return Membership.of(ledger.config())

    before, admin = channel(), street.home("d").signer("admin")
    after, nowhere = copy.deepcopy(before.group), AnchorPeer(host=LOOPBACK, port=free_port())
    anchors = AnchorPeers(anchor_peers=[nowhere]).SerializeToString()
    after.groups["Application"].groups["d"].values["AnchorPeers"].value = anchors
    update = config_update(before.group, after).SerializeToString()
    send_update(admin, update, [sign_update(admin, update)], before.orderers, to_all=True)
    until(lambda: channel().sequence > before.sequence)
    d = Admin(street.home("d"), before.organisations)
    d.approve(2, "junk")
    d.approve(1, "junk", "another")
    assert street.join("a")["done"]
    d.approve(2, "2.0")  # so that it counts among the endorsers, and cannot be reached
    assert network("upgrade", street.root, "--version", "2.0", *MAJORITY)["changed"]
    assert Admin(street.home("a"), ()).definition() == (2, "2.0")


def test_a_newcomer_joins_when_every_founding_orderer_has_moved(street):
    for name in "dabc":
        street.move_orderer(name)
        network("change-member", street.root, name, *MAJORITY)
    write_members(street.root.parent, "abcde", TABLE)
    assert network("add-member", street.root, "e", "--orderer", *MAJORITY)["done"]
    assert costs(street.homes, "e") == costs(street.homes)
    street.trade("abcde")
