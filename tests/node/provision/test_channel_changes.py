"""A majority governs the channel. The tests follow one network of each consensus, in order."""

import copy
import json
from contextlib import closing
from functools import partial

import pytest
from fabric_protos.common.configuration_pb2 import OrdererAddresses

from deltagrid.provision import local_fabric
from deltagrid.provision.home import read_card
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid.provision.proposal import read_proposal, write_proposal
from deltagrid_network.addresses import free_port
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.channel import genesis_block, owner_of
from deltagrid_network.fabric.errors import AccessDeniedError, FabricError
from deltagrid_network.fabric.home import FabricHome
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.processes import stop_all
from deltagrid_network.fabric.updates import config_update, send_update, sign_update
from tests.components import wait_until
from tests.fabric import local_network, write_members
from tests.node.provision.commands import (
    attempt,
    costs,
    ledger_of,
    network,
    refusal,
    trade,
    trading,
)
from tests.runs import deltagrid

pytestmark = [pytest.mark.fabric, pytest.mark.slow]

MAJORITY = "--signed-by", "a,b,c"


@pytest.fixture(scope="module", params=["raft", "smartbft"])
def street(request, tmp_path_factory):
    """Four homes that all order, on a channel of the older form."""
    table = f'consensus = "{request.param}"\norderers = ["a", "b", "c", "d"]'
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local_fabric, "genesis_block", partial(genesis_block, self_governed=True))
        with local_network(tmp_path_factory.mktemp("street"), "abcd", table) as root:
            patch.undo()
            network("up", root)
            yield root


def channel(root):
    with ledger_of(root / "homes/a") as ledger:
        return Membership.of(ledger.config())


def change_alone(root, name, section, alter):
    """Send a change of one home's own group, which only that home has signed."""
    before, admin = channel(root), FabricHome(root / "homes" / name / "fabric").signer("admin")
    after = copy.deepcopy(before.group)
    groups = after.groups[section].groups
    alter(next(groups[key] for key in groups if owner_of(key) == name))
    update = config_update(before.group, after).SerializeToString()
    to_all = before.terms.consensus == "smartbft"
    send_update(admin, update, [sign_update(admin, update)], before.orderers, to_all=to_all)
    wait_until(lambda: channel(root).sequence > before.sequence, 60)


def withdraw_anchor(group):
    group.values["AnchorPeers"].value = b""


def misdirect(group):
    group.values["Endpoints"].value = OrdererAddresses(
        addresses=["127.0.0.1:1"]
    ).SerializeToString()


def drop_policy(group):
    del group.policies["Writers"]


def open_policy(group):
    group.policies["Admins"].policy.CopyFrom(group.policies["Readers"].policy)


def assert_cannot_change_alone(root, name):
    for section, alter in (
        ("Application", withdraw_anchor),
        ("Application", drop_policy),
        ("Application", open_policy),
        ("Orderer", misdirect),
    ):
        with pytest.raises(FabricError, match=r"policy for .* not satisfied"):
            change_alone(root, name, section, alter)


def agree(root, command, *options, signers="abc", outcomes=None):
    """Carry a change as separate homes would. Returns what the signers were told."""
    homes, path = root / "homes", root / f"{command}.json"
    path.unlink(missing_ok=True)
    settle(root, signers)
    assert network(command, homes / "a", *options, "--out", path)["changed"]
    for name in signers[:-1]:
        network("sign", path, homes / name, "--yes")
    assert network("submit", path, homes / "a", code=1)["missing_signatures"] == 1
    effects = network("sign", path, homes / signers[-1], "--yes")["effects"]
    outcome = network("submit", path, homes / "a", *["--cut-off"] * (command == "remove-member"))
    assert outcome["done"]
    if outcomes is not None:
        outcomes.append(outcome)
    settle(root, signers)
    for name in signers:
        assert network("submit", path, homes / name)["done"]
    return " ".join(effects)


def settle(root, names):
    homes = [FabricHome(root / "homes" / name / "fabric") for name in names]
    with ledger_of(root / "homes/a") as ledger:
        LocalFabric(root).await_height(ledger.height(), homes)


def await_health(root):
    said = []
    try:
        wait_until(lambda: said.append(attempt("status", root)) or said[-1].code == 0, 120)
    finally:
        print(said[-1].err)
    return network("status", root)


def test_a_home_that_changes_its_own_group_stops_nothing(street):
    billed, before = trade(street / "homes", "b"), channel(street)
    change_alone(street, "d", "Application", withdraw_anchor)
    change_alone(street, "d", "Orderer", misdirect)
    read = channel(street)
    assert [(o.msp_id, bool(o.peer)) for o in read.homes] == [
        *zip("abcd", [1, 1, 1, 0], strict=True)
    ]
    assert [o.orderer for o in read.orderers] == [o.orderer for o in before.orderers]
    assert network("upgrade", street, "--version", "2.0", *MAJORITY)["changed"]
    assert await_health(street)["contract_version"] == "2.0"
    assert costs(street / "homes") == billed


def test_a_majority_secures_the_channel_without_that_home(street):
    assert channel(street).self_governed == ["Auditor", *"abcd"]
    assert "only a majority can change" in agree(street, "secure-channel")
    assert channel(street).self_governed == []
    assert network("secure-channel", street / "homes/a", "--out", street / "none")["done"]
    agree(street, "change-member", "d")
    assert (
        channel(street).find("d").peer == read_card(street / "homes/d/card.json").organisation.peer
    )
    assert_cannot_change_alone(street, "d")
    assert network("upgrade", street, "--version", "3.0", *MAJORITY)["changed"]
    trade(street / "homes", "d", through="d")


def test_a_majority_revokes_the_auditor_and_admits_another(street, tmp_path):
    fabric, card = LocalFabric(street), network("home", tmp_path, "--auditor")["card"]
    assert "another auditor" in refusal("admit-auditor", street, "--card", card, *MAJORITY)
    with closing(fabric.ledger(fabric.auditor)) as ledger:
        following = iter(ledger.peers.gateway("a").blocks(ledger.height() - 1))
        next(following)
        assert "revoke the auditor" in agree(street, "revoke-auditor")
        trade(street / "homes", "b")
        with pytest.raises(AccessDeniedError):
            next(following), next(following)  # it may get the block that revokes it
        with pytest.raises(AccessDeniedError):
            ledger.evaluate("bills")
    assert network("revoke-auditor", street / "homes/a", "--out", tmp_path / "none")["done"]
    members_own = street / "homes/a/fabric/ca.pem"
    assert "member a" in refusal("admit-auditor", street, "--card", members_own, *MAJORITY)
    for wrong in (
        "homes/a/card.json",
        "homes/a/fabric/admin/ca.key",
        "homes/a/fabric/peer/tls.pem",
    ):
        assert "not an auditor's" in refusal(
            "admit-auditor", street, "--card", street / wrong, *MAJORITY
        )
    assert "sees every home's readings" in agree(street, "admit-auditor", "--card", card)
    FabricHome(tmp_path).write_profile(channel(street).organisations)
    assert deltagrid("audit", "verify", tmp_path / "client/connection.json").code == 0


def test_a_home_moves_to_a_host_name_and_other_ports(street):
    fabric, folder = LocalFabric(street), street / "homes/d"
    old = fabric.homes[3].placement
    ports = {"peer": free_port(), "orderer": free_port(), "aggregator": free_port()}
    ports |= {"chaincode": old.chaincode_port, "orderer-admin": old.orderer_admin_port}
    move = ["home", folder, "--id", "d", "--host", "localhost"]
    move += [part for name, port in ports.items() for part in (f"--{name}-port", port)]
    assert "--move" in refusal(*move)
    fabric.network.down([fabric.homes[3]])
    assert network(*move, "--move")["changed"]
    submitted = []
    told = agree(street, "change-member", "d", "--card", folder / "card.json", outcomes=submitted)
    assert f"a peer at localhost:{ports['peer']} and an orderer at localhost:" in told
    assert read_card(street / "cards/d.json").aggregator == f"localhost:{ports['aggregator']}"
    assert (
        f"localhost:{ports['peer']}"
        in (street / "homes/a/fabric/client/connection.json").read_text()
    )
    if channel(street).terms.consensus == "smartbft":
        assert submitted[0]["restart_orderer"]
        stop_all(fabric.network.processes(home)["orderer"] for home in fabric.homes)
    network("up", street)
    own = json.loads((folder / "fabric/client/connection.json").read_text())["peers"]["peer.d"]
    assert own["url"] == f"grpcs://127.0.0.1:{ports['peer']}"
    await_health(street)
    stop_all([fabric.network.processes(fabric.homes[2])["peer"]])  # so that d must endorse
    patiently(lambda: trade(street / "homes", "b"))
    network("up", street)
    # Only an orderer that the leader reaches has that round's block, and counts.
    assert await_health(street)["quorum"]["orderers"]["up"] == 4


def test_a_card_with_other_keys_or_an_altered_proposal_is_refused(street, tmp_path):
    homes, path = street / "homes", tmp_path / "change.json"
    stranger = network("home", tmp_path / "d", "--id", "d")["card"]
    assert "other keys" in refusal(
        "change-member", homes / "a", "d", "--card", stranger, "--out", path
    )
    fields = json.loads((homes / "d/card.json").read_text()) | {"aggregator": "localhost:1"}
    (card := tmp_path / "card.json").write_text(json.dumps(fields))
    sequence = channel(street).sequence
    agree(street, "change-member", "d", "--card", card)
    assert read_card(street / "cards/d.json").aggregator == "localhost:1"
    assert channel(street).sequence == sequence

    signed = json.loads((street / "change-member.json").read_text())
    signed["card"]["aggregator"] = "localhost:2"
    path.write_text(json.dumps(signed))
    assert "no majority has signed" in refusal("submit", path, homes / "b")
    path.unlink()
    network("revoke-auditor", homes / "a", "--out", path)
    disguised = read_proposal([path]).model_copy(update={"auditor": None, "card": read_card(card)})
    write_proposal(path, disguised)
    assert not network("sign", path, homes / "b", "--yes")["changed"]


def test_a_dead_steward_with_an_orderer_is_replaced(street):
    fabric, homes = LocalFabric(street), street / "homes"
    assert network("appoint-steward", street, "d", *MAJORITY)["changed"]
    fabric.network.down([fabric.homes[3]])
    billed = patiently(lambda: trade(homes, "b"))
    community = write_members(street.parent, "abcde")
    if channel(street).terms.consensus == "smartbft":
        advice = refusal("add-member", street, "e", "--orderer", *MAJORITY)
        assert "change-member d --no-orderer" in advice
    assert "make b the steward" in agree(street, "appoint-steward", "b")
    told = agree(street, "remove-member", "d")
    assert ("one that lies" in told) == (channel(street).terms.consensus == "smartbft")
    network("remove-member", street, "d", "--cut-off", *MAJORITY)
    assert costs(homes) == billed
    network("add-member", street, "e", "--orderer", "--community", community, *MAJORITY)
    assert await_health(street)["quorum"]["orderers"] == {"up": 4, "needed": 3, "of": 4}
    with trading(homes) as market:
        assert market.roster().steward(2**31) == 1
    trade(homes, "e", through="e")
    assert deltagrid("audit", "verify", homes / "e/fabric/client/connection.json").code == 0


def test_a_sole_orderer_gains_a_second_and_hands_over_to_it(tmp_path):
    with local_network(tmp_path, "ab", "") as root:
        network("up", root)
        homes, both = root / "homes", ("--signed-by", "a,b")
        assert_cannot_change_alone(root, "a")
        trade(homes, "b")
        assert "raft needs 1" in refusal("change-member", root, "a", "--no-orderer", *both)
        absent = json.loads((homes / "b/card.json").read_text())
        absent["organisation"]["orderer"] = json.loads((homes / "a/card.json").read_text())[
            "organisation"
        ]["orderer"] | {"address": f"127.0.0.1:{free_port()}"}
        (card := tmp_path / "card.json").write_text(json.dumps(absent))
        assert "start it first" in refusal("change-member", root, "b", "--card", card, *both)

        assert network("change-member", root, "b", "--orderer", *both)["changed"]
        assert await_health(root)["quorum"]["orderers"] == {"up": 2, "needed": 2, "of": 2}
        trade(homes, "b")
        assert network("change-member", root, "a", "--no-orderer", *both)["changed"]
        assert await_health(root)["quorum"]["orderers"] == {"up": 1, "needed": 1, "of": 1}
        trade(homes, "b")
