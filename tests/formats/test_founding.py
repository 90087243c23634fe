"""A founding proposal of an earlier release, with which newcomers still join."""

from pathlib import Path

from deltagrid.provision.charter import signed_charter
from deltagrid.provision.proposal import read_proposal
from deltagrid_network.fabric.membership import Membership


def test_a_founding_whose_homes_govern_their_own_groups_still_stands():
    proposal = read_proposal([Path(__file__).with_name("founding-v1.json")])
    assert signed_charter(proposal)[1] == []
    assert Membership.of_block(proposal.genesis_block).self_governed == ["a", "b"]
