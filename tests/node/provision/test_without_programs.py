"""The steps that need none of Fabric's programs."""

import shutil
from dataclasses import replace

import pytest

from deltagrid.provision import renewal
from deltagrid.provision.home import read_card
from deltagrid.provision.local_fabric import LocalFabric
from deltagrid.provision.proposal import read_proposal, write_proposal
from deltagrid_network.fabric.channel import channel_group, genesis_block
from deltagrid_network.fabric.membership import Membership
from tests.fabric import write_members
from tests.node.provision.commands import network, refusal


@pytest.fixture
def founding(tmp_path):
    (tmp_path / "cards").mkdir()
    for name in "ab":
        place = "--host", f"{name}.test", "--orderer-port", 7050
        card = network("home", tmp_path / name, "--id", name, *place)["card"]
        shutil.copy(card, tmp_path / "cards" / f"{name}.json")
    community = write_members(tmp_path, "ab", "endorsers = 2")
    network("found", community, "--cards", tmp_path / "cards", "--out", tmp_path / "founding")
    return tmp_path / "founding"


def test_a_channel_reads_back_as_it_was_written(founding):
    channel = Membership.of_block(read_proposal([founding]).genesis_block)
    assert channel.terms.endorsers == 2
    assert channel_group(channel.organisations, channel.terms) == channel.group


def test_signing_needs_consent(founding, tmp_path):
    assert "--yes" in refusal("sign", founding, tmp_path / "a")
    assert "Found test" in network("sign", founding, tmp_path / "a", "--show")["effects"][0]
    assert not read_proposal([founding]).signatures


def test_the_charter_is_tied_to_its_genesis_block(founding, tmp_path):
    proposal = read_proposal([founding])
    channel = Membership.of_block(proposal.genesis_block)
    proposal.genesis_block = genesis_block(
        channel.organisations, replace(channel.terms, endorsers=1)
    )
    write_proposal(founding, proposal)
    assert "another genesis block" in refusal("sign", founding, tmp_path / "a", "--yes")


def test_a_home_signs_no_founding_with_another_key_in_its_name(founding, tmp_path):
    network("home", tmp_path / "other", "--id", "a")
    assert "this home's key" in refusal("sign", founding, tmp_path / "other", "--yes")


def test_bad_input_is_named(founding, tmp_path):
    found = (
        "found",
        write_members(tmp_path, "abc"),
        "--cards",
        tmp_path / "cards",
        "--out",
        founding,
    )
    assert "no card of c" in refusal(*found)
    assert "belongs to a" in refusal("home", tmp_path / "a", "--id", "b")
    assert "port of its own" in refusal("home", tmp_path / "c", "--id", "c", "--peer-port", 7052)
    assert "not a proposal" in refusal("sign", tmp_path / "community.toml", tmp_path / "a")
    assert "--founding" in refusal("join", tmp_path / "a")


def test_the_aggregator_is_renewed_only_near_expiry(founding, tmp_path, monkeypatch):
    old = read_card(tmp_path / "a/card.json")
    assert not network("renew", tmp_path / "a")["changed"]
    monkeypatch.setattr(renewal, "WARNING_DAYS", 100 * 365)
    assert network("renew", tmp_path / "a")["renewed"] == ["aggregator"]
    assert read_card(tmp_path / "a/card.json").certificate != old.certificate


def test_init_refuses_planned_changes(tmp_path):
    community = write_members(tmp_path, "ab")
    community.write_text(community.read_text() + 'joins = "13:00"\n')
    assert "add-member" in refusal("init", community, "--out", tmp_path / "net")


def test_a_failed_init_leaves_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr(LocalFabric, "create", full)
    refusal("init", write_members(tmp_path, "ab"), "--out", tmp_path / "net", code=1)
    assert not (tmp_path / "net").exists()
