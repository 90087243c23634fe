"""A home whose ports, orderer or certificates change after it has joined. No Fabric runs."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from fabric_protos.common.common_pb2 import Block

from deltagrid.model.errors import InputError
from deltagrid.provision import renewal
from deltagrid.provision.channel_changes import ChannelChanges
from deltagrid.provision.home import Home, make_home
from deltagrid.provision.proposal import ChannelChange
from deltagrid_network.fabric import survey
from deltagrid_network.fabric.channel import genesis_block
from deltagrid_network.fabric.errors import AccessDeniedError
from deltagrid_network.fabric.home import Placement
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.orderer_data import OrdererData
from deltagrid_network.fabric.orderer_guard import OrdererGuard
from deltagrid_network.fabric.organisations import Terms
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import UnavailableError
from tests.clocks import issuing_in

PORTS = {"peer_port": 1, "chaincode_port": 2, "orderer_port": 3, "orderer_admin_port": 4}


@pytest.fixture
def home(tmp_path):
    make_home(tmp_path, "a", Placement("a", **PORTS), 5)
    home = Home(tmp_path)
    own = home.fabric.organisation
    home.fabric.write_profile([own, replace(own, msp_id="b", peer="b.lan:1", orderer=None)])
    return home


def changed(home, *, move=True, **changes):
    make_home(home.folder, "a", replace(home.fabric.placement, **changes), 5, move=move)
    return Home(home.folder)


@pytest.mark.parametrize(
    ("changes", "address"),
    [
        ({"peer_port": 9}, "127.0.0.1:9"),
        ({"listen_host": "127.0.0.2", "move": False}, "127.0.0.2:1"),
    ],
)
def test_a_home_that_has_moved_still_reaches_its_own_peer(home, changes, address):
    peers = Profile.read(changed(home, **changes).fabric.profile_path).peers
    assert [peer.address for peer in peers] == [address, "b.lan:1"]


def test_the_certificates_of_an_orderer_that_was_given_up_do_not_count(home):
    home = changed(home, orderer_port=None, orderer_admin_port=None)
    with issuing_in(1800):
        assert renewal.renew(home.folder, None, None) == ["fabric"]
    assert home.fabric.days_left() > 3000


def test_an_orderer_that_waits_takes_up_its_renewed_certificate(home, monkeypatch):
    fabric = home.fabric
    genesis = Block.FromString(genesis_block([fabric.organisation], Terms()))
    (data := OrdererData(fabric)).folder.mkdir(parents=True)
    data.prepare({}, [genesis])
    expired = fabric.signer("orderer").certificate_pem

    def peer(endpoint, signer, orderer):
        def block(number=None):
            if signer.certificate_pem == expired:
                raise AccessDeniedError("expired")
            return genesis

        return SimpleNamespace(endpoint=endpoint, block=block, close=lambda: None)

    monkeypatch.setattr(survey, "Source", peer)
    guard = OrdererGuard(fabric)
    with pytest.raises(UnavailableError, match="certificate expired"):
        guard.check()
    fabric.renew()
    guard.check()
    assert data.seal_path.exists()


def test_a_home_cannot_keep_its_orderer_by_altering_its_authority(home):
    card, own = home.card, home.card.organisation
    home.keep_card(card)
    altered = replace(own, authority=own.authority + "\n")
    changes = ChannelChanges.__new__(ChannelChanges)  # with what it would read from its peer
    changes._home = home
    changes._roster = SimpleNamespace(
        member_ids=["a"], number=lambda _: 0, key=lambda *_: bytes.fromhex(card.public_key)
    )
    changes.channel = Membership.of_block(
        genesis_block([altered], Terms("smartbft"), self_governed=True)
    )

    def after(organisation):
        return changes._after(ChannelChange(card=replace(card, organisation=organisation)))

    without = replace(own, orderer=None)
    assert after(without) == [without]
    for other in (own, replace(without, authority=own.authority + "\n\n")):
        with pytest.raises(InputError, match="other keys"):
            after(other)
