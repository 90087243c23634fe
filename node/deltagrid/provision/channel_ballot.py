"""Voting on an update of the channel's configuration, from what one home's own peer holds."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import asdict

from fabric_protos.common.configtx_pb2 import ConfigUpdate

from deltagrid_chaincode.rules import majority
from deltagrid_chaincode.signing import decode
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.channel import next_channel_group
from deltagrid_network.fabric.errors import FabricError
from deltagrid_network.fabric.joining import config_block
from deltagrid_network.fabric.ledger import FabricLedger, height_of
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.organisations import Organisation
from deltagrid_network.fabric.updates import (
    config_update,
    is_admin_signature,
    send_update,
    sign_update,
)

from ..model.errors import InputError
from .ballot import ASK_S, COMMIT_S, Ballot
from .home import Home
from .proposal import ChannelChange, MemberChange, Signature
from .quorum import await_departure, check_quorum, quorum_warnings
from .wording import organisation_text, rules_text

__all__ = ["ChannelBallot"]

_SEAL = "deltagrid"

_Proposal = MemberChange | ChannelChange


class ChannelBallot(Ballot):
    """The steps that every vote on the channel has.

    It reads the community from the home's own peer, and does not trust a neighbour's.
    """

    _home: Home

    def __init__(self, home: Home, ledger: FabricLedger) -> None:
        super().__init__(home, ledger)
        self._own = ledger.peers.gateway(home.fabric.msp_id)
        self.channel = Membership.of_block(config_block(self._own, ASK_S))

    def _update_to(self, after: Sequence[Organisation] | None, card: Card | None) -> ConfigUpdate:
        """The update that gives the channel these organisations. With None it only seals a card."""
        update, present = ConfigUpdate(), self.channel
        if after is not None:
            if unreadable := [o.msp_id for o in after if not o.authority]:
                raise InputError(
                    f"{unreadable[0]} has made its authority unusable; first remove it"
                )
            update = config_update(
                present.group, next_channel_group(present.group, after, present.terms)
            )
        # Fabric ignores this field. It ties the signatures to this community and to the whole card.
        update.isolated_data[_SEAL] = self._seal(card)
        return update

    def _seal(self, card: Card | None) -> bytes:
        text = json.dumps(asdict(card) if card else None, sort_keys=True)
        return hashlib.sha256(self._roster.id + text.encode()).digest()

    def _is_sealed(self, proposal: _Proposal) -> bool:
        seal = decode(ConfigUpdate, proposal.update).isolated_data.get(_SEAL)
        return bool(seal == self._seal(proposal.card))

    def _check_addresses_are_free(self, new: Organisation) -> None:
        others = [o for o in self.channel.organisations if o.msp_id != new.msp_id]
        if taken := set(new.addresses) & {address for o in others for address in o.addresses}:
            raise InputError(f"another home already has the address {min(taken)}")

    def _check_quorum(self, after: Sequence[Organisation], *, now: bool = False) -> None:
        signer, height = self._home.fabric.signer("client"), height_of(self._own, ASK_S)
        check_quorum(self.channel, after, signer, height, now=now)

    def _channel_lines(self, after: Sequence[Organisation]) -> list[str]:
        """What holds after an update, whatever its purpose."""
        secured = [o for o in after if o.msp_id in self.channel.self_governed]
        lines = ["From then on, only a majority can change these entries:"] if secured else []
        lines += [f"  {organisation_text(o)}" for o in secured]
        return [
            *lines,
            *quorum_warnings(self.channel, after),
            rules_text(after, self.channel.terms),
        ]

    def _signature(self, proposal: _Proposal) -> Signature:
        admin = self._home.fabric.signer("admin")
        return Signature(member=self._home.id, channel=sign_update(admin, proposal.update))

    def _channel_signatures(self, proposal: _Proposal) -> dict[str, bytes]:
        homes = {o.msp_id: o for o in self.channel.homes}
        return {
            o.msp_id: each.channel
            for each in proposal.signatures
            if (o := homes.get(file_name(each.member)))
            and is_admin_signature(each.channel, proposal.update, o)
        }

    def _missing_channel_signatures(self, proposal: _Proposal) -> int:
        return max(majority(len(self.channel.homes)) - len(self._channel_signatures(proposal)), 0)

    def _send(
        self, proposal: _Proposal, after: Sequence[Organisation], is_applied: Callable[[], bool]
    ) -> None:
        """Send the signed update, and wait until this home's peer has it."""
        # Not through an orderer that the update stops, and last through one that it moves.
        staying = {o.msp_id: o for o in after if o.orderer}
        orderers = [o for o in self.channel.orderers if o.msp_id in staying]
        leaving = [o for o in self.channel.orderers if o.msp_id not in staying]
        orderers.sort(key=lambda o: o != staying[o.msp_id])
        signatures = list(self._channel_signatures(proposal).values())
        admin, to_all = (
            self._home.fabric.signer("admin"),
            self.channel.terms.consensus == "smartbft",
        )

        def await_commit() -> None:
            self.channel = Membership.of_block(config_block(self._own))
            if not is_applied():
                raise FabricError("the channel's update has not reached this peer; submit again")

        send_update(admin, proposal.update, signatures, orderers, to_all=to_all)
        patiently(await_commit, COMMIT_S)
        if self.channel.terms.consensus == "raft":
            await_departure(leaving, admin)
