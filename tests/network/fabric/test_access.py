"""Who may read and write. Each identity is a real one, before real peers and orderers."""

from contextlib import closing
from functools import partial

import pytest
from fabric_protos.common import common_pb2 as common
from fabric_protos.orderer.ab_pb2_grpc import AtomicBroadcastStub

from deltagrid_chaincode.signing import Kind
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.errors import AccessDeniedError
from deltagrid_network.fabric.gateway import secure_channel
from deltagrid_network.fabric.home import FabricHome, Placement
from deltagrid_network.fabric.messages import signed_envelope
from deltagrid_network.fabric.organisations import AUDITOR
from tests.fabric import running_market

pytestmark = [pytest.mark.fabric, pytest.mark.slow]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    with running_market(tmp_path_factory.mktemp("access"), "abc") as running:
        market, fabric, ledger = running
        call = [Kind.PRICES.encode(), market.signed_prices()]
        for home in fabric.homes:  # a peer that has not found the others fails before it refuses
            gateway = ledger.peers.gateway(home.msp_id)
            patiently(partial(gateway.endorse, CHAINCODE, call, ["a", "b"], 60))
        yield running


@pytest.fixture(params=["stranger", "a", AUDITOR])
def outsider(request, network, tmp_path):
    """It has an authority of its own, whichever organisation's name it gives."""
    _, fabric, _ = network
    home = FabricHome.ensure(tmp_path, Placement(request.param))
    others = [h.organisation for h in fabric.homes]
    home.write_profile(others if request.param == "a" else [*others, home.organisation])
    return home


def orderers_answer(fabric, signer):
    home = fabric.homes[0]
    envelope = signed_envelope(signer, common.ENDORSER_TRANSACTION, b"")
    with secure_channel(home.organisation.orderer.address, home.authority_pem) as channel:
        return next(AtomicBroadcastStub(channel).Broadcast(iter([envelope]), timeout=60)).status


def test_a_non_member_cannot_read(network, outsider):
    _, fabric, _ = network
    with closing(fabric.ledger(outsider)) as ledger:
        for read in (lambda: ledger.evaluate("bills"), ledger.height, lambda: ledger.events(-1)):
            with pytest.raises(AccessDeniedError):
                read()


def test_a_non_member_gets_no_block_from_any_peer(network, outsider):
    _, fabric, _ = network
    with closing(fabric.ledger(outsider)) as ledger:
        for home in fabric.homes:
            with pytest.raises(AccessDeniedError):
                next(iter(ledger.peers.gateway(home.msp_id).blocks(0, 0)))


def test_a_non_member_cannot_submit_even_what_members_signed(network, outsider):
    market, fabric, members_ledger = network
    height, payload = members_ledger.height(), market.signed_prices()
    with closing(fabric.ledger(outsider)) as ledger:
        with pytest.raises(AccessDeniedError):
            ledger.submit(Kind.PRICES, payload)
        with pytest.raises(AccessDeniedError):
            ledger.peers.best().endorse(CHAINCODE, [Kind.PRICES.encode(), payload], ["a", "b"], 60)
    assert orderers_answer(fabric, outsider.signer("client")) == common.FORBIDDEN
    assert members_ledger.height() == height


def test_the_auditor_reads(network):
    _, fabric, members_ledger = network
    with closing(fabric.ledger(fabric.auditor)) as ledger:
        assert ledger.evaluate("bills") == members_ledger.evaluate("bills")
        assert ledger.height() == members_ledger.height()
        assert ledger.events(-1)[0] == members_ledger.events(-1)[0]


def test_the_auditor_cannot_submit_even_what_members_signed(network):
    market, fabric, members_ledger = network
    height = members_ledger.height()
    with closing(fabric.ledger(fabric.auditor)) as ledger, pytest.raises(AccessDeniedError):
        ledger.submit(Kind.PRICES, market.signed_prices())
    for role in fabric.auditor.roles:
        assert orderers_answer(fabric, fabric.auditor.signer(role)) == common.FORBIDDEN
    assert members_ledger.height() == height
