"""Running nodes on real Fabric, through expiry, renewal and restarts."""

import pytest

from deltagrid.provision.local_fabric import LocalFabric
from deltagrid.service.certificates import survey
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.identities import Authority, days_left, read_key
from deltagrid_network.fabric.processes import stop_all
from deltagrid_network.ledger import LedgerError
from deltagrid_network.public_files import write_public
from tests.clocks import issuing_in
from tests.components import wait_until
from tests.fabric import need_fabric
from tests.node.lab.test_testbed_fabric import CONSENSUS, Run, answers
from tests.node.provision.commands import network

pytestmark = [pytest.mark.fabric, pytest.mark.slow]


@pytest.fixture(autouse=True)
def _founded_long_ago(monkeypatch):
    """The certificates in the channel have expired. The homes renewed under a clock far ahead."""
    need_fabric()
    create = LocalFabric.create

    def created(root, *arguments):
        with issuing_in(-100):
            fabric = create(root, *arguments)
        assert fabric.homes[0].days_left() < 0
        with issuing_in(1000):
            assert network("renew", root)["changed"]
        return fabric

    monkeypatch.setattr(LocalFabric, "create", created)


def expire_client(home):
    authority = Authority(home.authority_pem, read_key(home.folder / "admin/ca.key"))
    key = read_key(home.folder / "client/msp/keystore/key.pem")
    certificate = authority.certify(key, "client", 2 / 86_400)
    write_public(home.folder / "client/msp/signcerts/cert.pem", certificate)
    wait_until(lambda: days_left(certificate) < 0)


@pytest.mark.parametrize("consensus", CONSENSUS)
def test_trading_goes_on_while_the_homes_renew_and_restart(tmp_path, consensus):
    run = Run(tmp_path, f"{CONSENSUS[consensus]}\ncertificate_days = 30\nwitness = true", 59)

    def names(node):
        return {each.name for each in survey(node.config.settings).found}

    def renew_and_restart(home, *options):
        name, node = home.msp_id, run.bed.nodes[home.msp_id]
        programs = network("renew", home.folder.parent, *options)["restart"]
        assert set(programs) == home.listeners.keys()
        assert {f"running {program}" for program in programs} <= names(node)
        stop_all(processes := [run.processes(name)[program] for program in programs])
        for process in processes:
            process.start()
        wait_until(lambda: answers(run, name), 180)
        assert not any(network("renew", home.folder.parent).values())
        assert not any("running" in each for each in names(node))

    def script():
        yield from run.trading()
        first, *others = run.bed.fabric.homes
        node = run.bed.nodes[first.msp_id]
        agent = node.agent
        expire_client(first)
        node.follow()
        with pytest.raises(LedgerError):
            node.ledger.height()
        renew_and_restart(first)
        node.follow()
        patiently(node.ledger.height)
        yield from run.trading()
        for home in others:
            renew_and_restart(home, "--within-days", 9999)
        yield from run.trading()
        assert node.agent is agent

        # d now answers the other homes' witnesses, but neither a's node nor a's witness.
        for each in run.bed.nodes.values():
            each.follow()
        silent, turns = run.bed.nodes["d"], [run.bed.nodes[name].agent for name in "bcd"]
        certificates = {name: peer.certificate_pem for name, peer in silent.peers.items()}
        collect, node.neighbours.collect = node.neighbours.collect, lambda s, _: collect(s, "bc")
        silent.aggregator.trust({name: certificates[name] for name in "bc"})
        for other in turns:
            other.turn = lambda: None
        yield from run.trading()
        assert agent.market.last_round.leader == agent.member
        assert all(agent.market.last_round.present)
        silent.aggregator.trust(certificates)
        del node.neighbours.collect

    run.play(script)
