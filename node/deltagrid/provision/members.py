"""Adding and removing a member: the contract's change, and then the channel's update."""

from contextlib import suppress

from fabric_protos.common.configtx_pb2 import ConfigUpdate

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.roster import NEVER, first_unrecorded_slot
from deltagrid_chaincode.rules import majority
from deltagrid_chaincode.signing import KEY_BYTES, decode
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric.admin import patiently
from deltagrid_network.fabric.errors import FabricError
from deltagrid_network.fabric.organisations import Organisation

from ..model.errors import InputError
from .ballot import AGAIN, COMMIT_S
from .channel_ballot import ChannelBallot
from .home import check_addresses
from .proposal import MemberChange, Outcome
from .wording import applicant_text, organisation_text, slot_text

__all__ = ["Members"]


class Members(ChannelBallot):
    """Proposes, reviews, signs and submits a member's joining or leaving, from one home."""

    def propose_joining(
        self, card: Card, equipment: pb.Equipment, after_minutes: float
    ) -> MemberChange | None:
        """Propose to admit the card's owner. None if it has already joined."""
        if self._channel_has(card.id, card):
            return None
        change = self._change(self._slot_after(after_minutes), card.id, card, equipment)
        return self._propose(card.id, card, change)

    def propose_leaving(self, member_id: str, after_minutes: float) -> MemberChange | None:
        if member_id not in self._roster.member_ids:
            raise InputError(f"no member is called {member_id}")
        if self._channel_has(member_id, None):
            return None
        join_slot = self._roster.join_slots[self._roster.number(member_id)]
        from_slot = max(self._slot_after(after_minutes), join_slot)
        return self._propose(member_id, None, self._change(from_slot, member_id, None, None))

    def is_applied(self, proposal: MemberChange) -> bool:
        return self._channel_has(proposal.member, proposal.card)

    def review(self, proposal: MemberChange) -> list[str]:
        """Say what the proposal does.

        Raises InputError unless its bytes are those that this home works out itself.
        """
        name, card = proposal.member, proposal.card
        if self.is_applied(proposal):
            return [f"{name} has already {'joined' if card else 'left'}."]
        after = self._organisations_after(name, card)
        if decode(ConfigUpdate, proposal.update) != self._update(name, card):
            raise InputError(
                f"the channel's update does not just {'add' if card else 'remove'} {name}: it was "
                f"altered, or the channel has changed since; {AGAIN}"
            )
        lines = [f"The contract already has {name} as {'joining' if card else 'leaving'}."]
        if not self._contract_has(name, card):
            change = decode(pb.Change, proposal.change)
            if change != self._change(change.from_slot, name, card, change.join.equipment):
                raise InputError(
                    f"the contract's change does not just {'add' if card else 'remove'} {name}: it "
                    f"was altered, or the community has changed since; {AGAIN}"
                )
            start = self._start_text(change)
            what = f"add {applicant_text(change.join)}" if card else f"stop billing {name}"
            lines = [f"In {self._roster.charter.name}, from {start}, {what}."]
        if card:
            lines.append(organisation_text(after[-1]))
            lines.append(f"Its aggregator is at {card.aggregator}. It may read the whole ledger.")
        else:
            lines.append(f"Once its last slots are in, {name} can neither read nor submit.")
            if self._roster.steward(NEVER) == self._roster.number(name):
                lines.append(f"{name} is the steward: without `appoint-steward`, prices run out.")
        return [*lines, *self._channel_lines(after)]

    def sign(self, proposal: MemberChange) -> bool:
        self.review(proposal)
        home = self._home
        if self.is_applied(proposal) or home.fabric.msp_id in self._channel_signatures(proposal):
            return False
        own = self._signature(proposal)
        # A change that the contract no longer needs was not reviewed, so it is not signed.
        if not self._contract_has(proposal.member, proposal.card):
            own.contract = self._vote(proposal.change)
        proposal.signatures.append(own)
        return True

    def submit(self, proposal: MemberChange, *, cut_off: bool = False) -> Outcome:
        """Submit a signed proposal. With `cut_off`, do not wait for a leaver's last slots."""
        name, card, outcome = proposal.member, proposal.card, Outcome()
        if not self.is_applied(proposal):
            self.review(proposal)
            if missing := self._missing_signatures(proposal):
                return Outcome.lacking(missing)
            self._check_quorum(self._organisations_after(name, card), now=True)
            if not self._contract_has(name, card):
                self._submit_change(proposal.change, proposal.signatures)
                patiently(lambda: self._await_contract(proposal), COMMIT_S)
                outcome.changed = True
            if not card and not cut_off and (readings := self._unreported(name)):
                outcome.waiting_for = readings
                return outcome
            self._update_channel(proposal)
            outcome.changed = True
        outcome.changed |= self._follow(proposal)
        return outcome

    def _channel_has(self, name: str, card: Card | None) -> bool:
        """Whether the channel already shows the joining or, with no card, the leaving."""
        present = self.channel.find(file_name(name))
        if not card:
            return present is None
        if not (new := card.organisation) or not new.peer or new.msp_id != file_name(name):
            raise InputError(f"the card is not that of a home called {name}")
        if present and present.authority != new.authority:
            raise InputError(f"another home is already called {name}")
        return present is not None

    def _contract_has(self, name: str, card: Card | None) -> bool:
        roster = self._roster
        if name not in roster.member_ids:
            return False
        number = roster.number(name)
        leaves = roster.leave_slots[number] != NEVER
        if card and (leaves or roster.key(number, NEVER).hex() != card.public_key):
            raise InputError(f"the id {name} has been used, and a community uses none twice")
        return bool(card) or leaves

    def _propose(self, name: str, card: Card | None, change: pb.Change) -> MemberChange:
        self._check_quorum(self._organisations_after(name, card))
        return MemberChange(
            member=name,
            card=card,
            change=b"" if self._contract_has(name, card) else change.SerializeToString(),
            update=self._update(name, card).SerializeToString(deterministic=True),
        )

    def _change(
        self, from_slot: int, name: str, card: Card | None, equipment: pb.Equipment | None
    ) -> pb.Change:
        change = self._next_change(from_slot)
        if not card:
            change.leave = self._roster.number(name)
            return change
        key = b""
        with suppress(ValueError):
            key = bytes.fromhex(card.public_key)
        if card.id != name or len(key) != KEY_BYTES:
            raise InputError(f"the card does not hold {name}'s key")
        change.join.CopyFrom(pb.Applicant(id=name, public_key=key, equipment=equipment))
        return change

    def _organisations_after(self, name: str, card: Card | None) -> list[Organisation]:
        others = [o for o in self.channel.organisations if o.msp_id != file_name(name)]
        if not (card and (new := card.organisation)):
            return others
        check_addresses(card, f"{name}'s card")
        self._check_addresses_are_free(new)
        return [*others, new]

    def _update(self, name: str, card: Card | None) -> ConfigUpdate:
        return self._update_to(self._organisations_after(name, card), card)

    def _missing_signatures(self, proposal: MemberChange) -> int:
        missing = self._missing_channel_signatures(proposal)
        if not self._contract_has(proposal.member, proposal.card):
            missing = max(missing, self._missing_votes(proposal.change, proposal.signatures))
        return missing

    def _await_contract(self, proposal: MemberChange) -> None:
        self._read_contract()
        if not self._contract_has(proposal.member, proposal.card):
            raise FabricError("this home's peer does not have the change yet; submit again")

    def _unreported(self, name: str) -> str | None:
        roster, number = self._roster, self._roster.number(name)
        end_slot = roster.leave_slots[number]
        if first_unrecorded_slot(roster, self._last_round, number) >= end_slot:
            return None
        return f"{name}'s readings up to {slot_text(end_slot, roster.slot_seconds)}"

    def _update_channel(self, proposal: MemberChange) -> None:
        if proposal.member == self._home.id:
            raise InputError("a leaver cannot see its own removal; submit from a home that stays")
        after = self._organisations_after(proposal.member, proposal.card)
        self._send(proposal, after, lambda: self.is_applied(proposal))

    def _follow(self, proposal: MemberChange) -> bool:
        """Bring this home's connection profile and cards into line."""
        changed = self._home.fabric.write_profile(self.channel.organisations)
        path = self._home.cards / f"{file_name(proposal.member)}.json"
        if not proposal.card:
            changed |= path.exists()
            path.unlink(missing_ok=True)
        elif not path.exists():
            signers = len(self._channel_signatures(proposal))
            if not self._is_sealed(proposal) or signers < majority(len(self.channel.homes) - 1):
                raise InputError(f"no majority has signed this card of {proposal.member}")
            changed |= self._home.keep_card(proposal.card)
        return changed
