"""`network status` and a node's client, while parts of a network fail.

The tests of one consensus share a network, and the last of them leaves it without a quorum.
"""

import shutil
import signal
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import pytest
from fabric_protos.common import common_pb2 as common
from fabric_protos.peer.transaction_pb2 import VALID

from deltagrid.provision import local_fabric
from deltagrid.provision.health import check_health
from deltagrid_chaincode.signing import Kind
from deltagrid_network.fabric import CHAINCODE
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.channel import consenter_id, genesis_block
from deltagrid_network.fabric.errors import SubmitError
from deltagrid_network.fabric.gateway import Gateway
from deltagrid_network.fabric.ledger import FabricLedger, height_of
from deltagrid_network.fabric.messages import header
from deltagrid_network.fabric.orderers import orderer_height, ordering
from deltagrid_network.fabric.processes import stop_all
from deltagrid_network.fabric.profile import Profile
from deltagrid_network.ledger import LedgerError, OutcomeUnknownError
from tests.components import wait_until
from tests.fabric import running_market
from tests.node.provision.commands import attempt, network

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

QUERY = "bill", b"a"  # as a transaction, it commits and changes nothing


class Parts:
    def __init__(self, root, market, fabric, ledger):
        self.root, self.market, self.fabric, self.ledger = root, market, fabric, ledger
        self.homes = {home.msp_id: home for home in fabric.homes}
        self.signer = self.homes["a"].signer("client")
        # SmartBFT's leader comes last, so that no test waits for an election.
        names = [name for name, home in self.homes.items() if "orderer" in home.roles]
        self.orderers = sorted(names, key=consenter_id, reverse=True)

    def process(self, name, role):
        return self.fabric.network.processes(self.homes[name])[role]

    def client(self, timeout_s):
        profile = Profile.read(self.homes["a"].profile_path)
        return closing(FabricLedger(profile, timeout_s=timeout_s))

    def status(self, code):
        return network("status", self.root / "homes/a", code=code)

    def await_health(self):
        wait_until(lambda: not check_health(self.root).problems, 180)

    def await_problems(self, *problems):
        """These and no others, once the rest of the network has settled."""
        wait_until(lambda: check_health(self.root).problems == list(problems), 180)

    @contextmanager
    def frozen(self, names, role):
        for name in names:
            self.process(name, role).send(signal.SIGSTOP)
        try:
            yield
        finally:
            for name in names:
                self.process(name, role).send(signal.SIGCONT)

    def replace_orderer_data(self, name, copy=None):
        """Past the checks of `network run`, as someone who starts Fabric by hand."""
        stop_all([process := self.process(name, "orderer")])
        shutil.rmtree(folder := self.homes[name].data / "orderer")
        if copy:
            shutil.copytree(copy, folder)
        process.start()


@pytest.fixture(scope="module", params=["raft", "smartbft"])
def parts(request, tmp_path_factory):
    root = tmp_path_factory.mktemp(request.param)
    with running_market(root, "abcd", f'consensus = "{request.param}"') as running:
        yield Parts(root, *running)


def test_a_sound_network_is_healthy_and_the_check_writes_nothing(parts):
    parts.await_health()
    height, status = parts.ledger.height(), parts.status(0)
    assert (status["problems"], status["notices"]) == ([], [])
    assert all(count["up"] == count["of"] for count in status["quorum"].values())
    assert parts.ledger.submit(*QUERY).block == height
    organisations = [home.organisation for home in parts.homes.values()]
    level = dict.fromkeys(parts.orderers, height + 1)
    wait_until(lambda: ordering(organisations, parts.signer) == level)


def test_one_members_junk_does_not_sway_the_status(parts):
    before, signer = parts.status(0)["block_bytes_per_day"], parts.homes["d"].signer("client")
    for time_s, data in ((2**40, b"\xff" * 3_000_000), (-(2**40), b"\xff")):
        head, transaction_id = header(common.ENDORSER_TRANSACTION, signer.creator)
        claim = common.ChannelHeader.FromString(head.channel_header)
        claim.timestamp.seconds = time_s
        head.channel_header = claim.SerializeToString()
        payload = common.Payload(header=head, data=data).SerializeToString()
        envelope = common.Envelope(payload=payload, signature=signer.sign(payload))
        height = parts.ledger.height()
        parts.ledger.peers.gateway("d").submit(envelope, transaction_id, 60)
        parts.fabric.await_height(height + 1)
    parts.await_health()
    # Taken for an hour's pace, the 3 MB would add 72 MB a day.
    assert before < parts.status(0)["block_bytes_per_day"] < before + 4_000_000


def test_a_query_gets_past_two_frozen_peers(parts):
    expected = parts.ledger.evaluate("community")
    with parts.frozen("ab", "peer"), parts.client(15) as ledger:
        assert ledger.evaluate("community") == expected


def test_a_transaction_outlives_its_gateway_and_applies_once(parts):
    parts.await_health()
    posts = parts.market.ask("community")["price_posts"]
    with parts.client(60) as ledger:
        endorsed = ledger.endorse(Kind.PRICES, parts.market.signed_prices())
        stop_all([peer := parts.process("a", "peer")])
        try:
            committed = ledger.commit(*endorsed)
            assert ledger.peers.best().endpoint.msp_id != "a"
            with suppress(SubmitError):  # SmartBFT itself refuses a copy
                ledger.peers.best().submit(*endorsed, 60)
            ledger.submit(*QUERY)
            assert ledger.peers.best().commit_status(endorsed[1], 60) == (committed.block, VALID)
            assert ledger.events(committed.block - 1) == [committed]
            assert committed.event.price_posts == posts + 1
        finally:
            peer.start()


def test_a_transaction_gets_past_gateways_that_reach_no_orderer(parts, monkeypatch):
    def refuse(*_):
        raise SubmitError("no orderers could successfully process transaction")

    parts.await_health()
    height = parts.ledger.height()
    monkeypatch.setattr(Gateway, "submit", refuse)
    with parts.client(60) as ledger:
        assert ledger.submit(*QUERY).block == height
        assert ledger.submit(*QUERY).block == height + 1


def test_frozen_orderers_and_contracts_do_not_count(parts):
    parts.await_health()
    with parts.frozen(parts.orderers[:2], "orderer"), parts.frozen("cd", "chaincode"):
        status = parts.status(1)
    assert status["quorum"]["orderers"]["up"] <= len(parts.orderers) - 2
    assert status["quorum"]["endorsers"] == {"up": 2, "needed": 3, "of": 4}
    assert f"{parts.orderers[0]}'s orderer does not answer" in status["problems"]


def test_emptied_orderers_do_not_count_and_one_stops_no_submission(parts):
    def emptied(*names):
        advice = "is not in the channel; run `network join` in that home"
        return [f"{name}'s orderer {advice}" for name in sorted(names)]

    parts.await_health()
    first, second = parts.orderers[:2]
    parts.replace_orderer_data(first)
    parts.await_problems(*emptied(first))
    assert parts.status(1)["quorum"]["orderers"]["up"] == len(parts.orderers) - 1
    assert orderer_height(parts.homes[first].organisation, parts.signer) is None
    patiently(lambda: parts.ledger.submit(*QUERY))
    gateway = parts.ledger.peers.gateway("a")
    height = height_of(gateway, 60)
    for count in range(20):
        endorsed = gateway.endorse(CHAINCODE, [b"record", b"community"], ["a"], 60)
        gateway.submit(*endorsed, 60)
        assert gateway.commit_status(endorsed[1], 60)[0] == height + count

    parts.replace_orderer_data(second)
    wait_until(lambda: set(emptied(first, second)) <= set(parts.status(1)["problems"]), 180)
    quorum = parts.status(1)["quorum"]["orderers"]
    assert quorum["up"] < quorum["needed"]
    with parts.client(3) as ledger, pytest.raises(OutcomeUnknownError):
        ledger.commit(*parts.ledger.endorse(*QUERY))


def test_weak_rules_are_notices_that_do_not_fail(tmp_path, monkeypatch):
    def weak_genesis(organisations, terms):
        terms = replace(terms, consensus="smartbft")  # on the three orderers of a Raft network
        return genesis_block(organisations, terms, self_governed=True)

    monkeypatch.setattr(local_fabric, "genesis_block", weak_genesis)
    with running_market(tmp_path, "abc") as running:
        Parts(tmp_path, *running).await_health()
        ran = attempt("status", tmp_path)
    assert (ran.code, ran.err) == (0, "")
    assert "a, b, c can change their own entry in the channel; propose `network secure" in ran.out
    assert "Notice: with 3 orderers, SmartBFT does not survive one that lies" in ran.out


def test_an_orderer_from_an_old_copy_is_behind_and_then_forked(tmp_path):
    with running_market(tmp_path, "ab") as running:
        parts = Parts(tmp_path, *running)
        stop_all([orderer := parts.process("a", "orderer")])
        copy = shutil.copytree(parts.homes["a"].data / "orderer", tmp_path / "old")
        orderer.start()
        lost = patiently(lambda: parts.ledger.submit(*QUERY)).block
        parts.fabric.await_height(lost + 1)
        parts.replace_orderer_data("a", copy)
        none = "no quorum: 0 orderers of 1 needed"
        behind = "a's orderer is 1 block behind the peers; if it stays so, restart it"
        parts.await_problems(behind, none)

        gateway, home = parts.ledger.peers.gateway("a"), parts.homes["a"].organisation
        deadline_s = time.monotonic() + 180
        while (orderer_height(home, parts.signer) or 0) < lost + 2:
            assert time.monotonic() < deadline_s
            with suppress(LedgerError):
                gateway.submit(*parts.ledger.endorse(*QUERY), 10)
        ran = attempt("status", tmp_path)
        assert ran.code == 1
        assert f"orderer has another block {lost} than the peers: the ledger has forked" in ran.err
        assert none in ran.err
