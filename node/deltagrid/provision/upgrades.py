"""Agreeing on the contract's next version. The ledger's records are not touched."""

import re
from importlib.metadata import version as installed_version

from deltagrid_chaincode.rules import majority
from deltagrid_network.fabric.admin import Admin
from deltagrid_network.fabric.joining import config_block
from deltagrid_network.fabric.ledger import FabricLedger
from deltagrid_network.fabric.membership import Membership

from ..model.errors import InputError
from .home import Home
from .proposal import VERSION_PATTERN, Outcome, Upgrade

__all__ = ["Upgrades"]


class Upgrades:
    """Proposes, reviews, approves and commits a version of the contract, from one home."""

    def __init__(self, home: Home, ledger: FabricLedger) -> None:
        channel = Membership.of_block(config_block(ledger.peers.gateway(home.fabric.msp_id), 15))
        self._needed = majority(len(channel.homes))
        self._admin = Admin(home.fabric, channel.organisations)
        self._sequence, self._version = self._admin.definition()

    def propose(self, version: str | None) -> Upgrade | None:
        """Propose a version, by default the installed one. None if the channel already has it."""
        version = version or installed_version("deltagrid")
        if not re.fullmatch(VERSION_PATTERN, version):
            raise InputError(f"{version!r} is not a version, such as 1.2.0")
        if version == self._version:
            return None
        return Upgrade(sequence=self._sequence + 1, version=version)

    def review(self, proposal: Upgrade) -> list[str]:
        if self._is_applied(proposal):
            return [f"The contract already has version {proposal.version}."]
        if proposal.sequence != self._sequence + 1:
            raise InputError("the contract has been upgraded since; make a new proposal")
        return [
            f"Take the contract from version {self._version} to {proposal.version}. Bills stay.",
            f"This home runs the rules installed on it, now {installed_version('deltagrid')}.",
        ]

    def sign(self, proposal: Upgrade) -> bool:
        self.review(proposal)
        return self._admin.approve(proposal.sequence, proposal.version)

    def submit(self, proposal: Upgrade) -> Outcome:
        self.review(proposal)
        definition = proposal.sequence, proposal.version
        if not self._is_applied(proposal):
            missing = self._needed - len(self._admin.approvers(*definition))
            if missing > 0:
                return Outcome.lacking(missing)
        committed = self._admin.commit(*definition)
        # A peer runs only a definition that its own home has approved.
        return Outcome(changed=self._admin.approve(*definition) or committed)

    def _is_applied(self, proposal: Upgrade) -> bool:
        return (proposal.sequence, proposal.version) == (self._sequence, self._version)
