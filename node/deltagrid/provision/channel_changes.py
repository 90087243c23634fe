"""Changes that concern the channel alone: a member's addresses and orderer, and the auditor."""

from contextlib import suppress
from dataclasses import replace

from cryptography import x509
from fabric_protos.common.configtx_pb2 import ConfigUpdate

from deltagrid_chaincode.roster import NEVER
from deltagrid_chaincode.signing import decode
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric.organisations import AUDITOR, Orderer, Organisation

from ..model.errors import InputError
from .ballot import AGAIN
from .channel_ballot import ChannelBallot
from .home import check_addresses, read_card
from .proposal import ChannelChange, Outcome
from .wording import certificate_text, organisation_text

__all__ = ["ChannelChanges"]


class ChannelChanges(ChannelBallot):
    """Proposes, reviews, signs and submits a change to the channel, from one home.

    Each way of proposing returns None if there is nothing to change.
    """

    def propose_securing(self) -> ChannelChange | None:
        return self._propose(ChannelChange())

    def propose_auditor(self, authority_pem: str) -> ChannelChange | None:
        """Propose to admit the auditor with this authority, or with "" to revoke the auditor."""
        return self._propose(ChannelChange(auditor=authority_pem))

    def propose_card(
        self, member_id: str, card: Card | None, *, without_orderer: bool = False
    ) -> ChannelChange | None:
        """Propose a member's card, which is by default the one that this home has of it."""
        self._member(member_id)
        if not (card := card or self._kept_card(member_id)):
            raise InputError(f"{self._home.cards}: has no card of {member_id}; give --card")
        if card.id != member_id:
            raise InputError(f"the card is that of {card.id}")
        if without_orderer and card.organisation:
            card = replace(card, organisation=replace(card.organisation, orderer=None))
        return self._propose(ChannelChange(card=card))

    def review(self, proposal: ChannelChange) -> list[str]:
        """Say what the proposal does.

        Raises InputError unless its bytes are those that this home works out itself.
        """
        after = self._after(proposal)
        if not self._is_open(proposal):
            return ["The channel already has this change."]
        if decode(ConfigUpdate, proposal.update) != self._update_to(after, proposal.card):
            raise InputError(
                "the channel's update does not do just what the proposal says: it was altered, or "
                f"the channel has changed since; {AGAIN}"
            )
        purpose = f"In {self._roster.charter.name}, {self._purpose(proposal)}"
        return [purpose, *(self._channel_lines(after) if after is not None else [])]

    def sign(self, proposal: ChannelChange) -> bool:
        self.review(proposal)
        has_signed = self._home.fabric.msp_id in self._channel_signatures(proposal)
        if is_new := self._is_open(proposal) and not has_signed:
            proposal.signatures.append(self._signature(proposal))
        return is_new

    def submit(self, proposal: ChannelChange) -> Outcome:
        """Apply a signed proposal, and bring this home's profile and cards into line with it."""
        outcome, card = Outcome(), proposal.card
        self.review(proposal)
        after, is_card_new = self._after(proposal), self._is_card_new(card)
        missing = self._missing_channel_signatures(proposal)
        if missing and (after is not None or is_card_new):
            return Outcome.lacking(missing)
        if after is not None:
            self._check_quorum(after, now=True)
            self._send(proposal, after, lambda: self._after(proposal) is None)
            outcome.changed = True
        if card and is_card_new:
            if not self._is_sealed(proposal):
                raise InputError(f"no majority has signed this card of {card.id}")
            outcome.restart_orderer = self._keeps_dialling_the_former(card)
            outcome.changed |= self._home.keep_card(card)
        outcome.changed |= self._home.fabric.write_profile(self.channel.organisations)
        return outcome

    def _propose(self, proposal: ChannelChange) -> ChannelChange | None:
        if (after := self._after(proposal)) is not None:
            self._check_quorum(after)
        elif not self._is_card_new(proposal.card):
            return None
        update = self._update_to(after, proposal.card)
        proposal.update = update.SerializeToString(deterministic=True)
        return proposal

    def _is_open(self, proposal: ChannelChange) -> bool:
        """Whether it can still be signed: it changes the channel, or is about a card alone."""
        card_alone = decode(ConfigUpdate, proposal.update) == self._update_to(None, proposal.card)
        return self._after(proposal) is not None or (card_alone and proposal.card is not None)

    def _after(self, proposal: ChannelChange) -> list[Organisation] | None:
        """The channel's organisations after the change, or None if it already has them."""
        before = list(self.channel.organisations)
        if proposal.card and proposal.auditor is not None:
            raise InputError(f"the proposal holds two changes; {AGAIN}")
        if proposal.card:
            new = self._entry(proposal.card)
            after = [new if o.msp_id == new.msp_id else o for o in before]
        elif proposal.auditor is not None:
            after = [*self.channel.homes, *self._auditors(proposal.auditor)]
        else:
            return before if self.channel.self_governed else None
        return None if after == before else after

    def _auditors(self, authority_pem: str) -> list[Organisation]:
        if not authority_pem:
            return []
        if not _is_authority(authority_pem):
            raise InputError("that is not an auditor's card; `network home --auditor` writes one")
        for o in self.channel.organisations:
            if o.is_home and o.authority == authority_pem:
                raise InputError(f"that is the authority of the member {o.msp_id}")
            if not o.is_home and o.authority != authority_pem:
                raise InputError("the community has another auditor; first run `revoke-auditor`")
        return [Organisation(AUDITOR, authority_pem)]

    def _member(self, member_id: str) -> Organisation:
        present = self.channel.find(file_name(member_id))
        if not (present and member_id in self._roster.member_ids):
            raise InputError(f"no member is called {member_id}")
        return present

    def _entry(self, card: Card) -> Organisation:
        """The member's entry in the channel, as its card gives it."""
        present, new = self._member(card.id), card.organisation
        key = self._roster.key(self._roster.number(card.id), NEVER).hex()
        if not (new and new.peer) or new.msp_id != present.msp_id:
            raise InputError(f"the card is not that of a home called {card.id}")
        is_known = new.authority == present.authority or self._restores_authority(card, present)
        if card.public_key != key or not is_known:
            raise InputError(
                f"the card has other keys than the community knows of {card.id}; a home with new "
                "keys must be removed, and added under a new id"
            )
        check_addresses(card, f"{card.id}'s card")
        self._check_addresses_are_free(new)
        # A renewed certificate needs no update, because Fabric knows an orderer by its key.
        is_same = _lasting(new.orderer) == _lasting(present.orderer)
        return replace(new, orderer=present.orderer if is_same else self._as_listed(new.orderer))

    def _restores_authority(self, card: Card, present: Organisation) -> bool:
        """Whether the card takes an orderer away, and has the authority that this home kept.

        Otherwise a home could keep its SmartBFT orderer, and so its place, by altering its own.
        """
        new = card.organisation
        if not (new and present.orderer) or new.orderer:
            return False
        kept = self._kept_card(card.id)
        return bool(kept and kept.organisation and kept.organisation.authority == new.authority)

    def _as_listed(self, orderer: Orderer | None) -> Orderer | None:
        is_raft = self.channel.terms.consensus == "raft"
        return replace(orderer, certificate="") if orderer and is_raft else orderer

    def _kept_card(self, member_id: str) -> Card | None:
        path = self._home.cards / f"{file_name(member_id)}.json"
        return read_card(path) if path.exists() else None

    def _is_card_new(self, card: Card | None) -> bool:
        with suppress(InputError):  # a damaged copy is replaced
            return card is not None and card != self._kept_card(card.id)
        return True

    def _keeps_dialling_the_former(self, card: Card) -> bool:
        """Whether a SmartBFT orderer has moved, which the others notice only when they start."""
        kept = None
        with suppress(InputError):
            kept = self._kept_card(card.id)
        old, new = (c and c.organisation and c.organisation.orderer for c in (kept, card))
        has_moved = bool(new and (not kept or (old and old.address != new.address)))
        return has_moved and self.channel.terms.consensus == "smartbft"

    def _purpose(self, proposal: ChannelChange) -> str:
        if card := proposal.card:
            entry, had_orderer = self._entry(card), self._member(card.id).orderer
            return (
                f"take a new card of {card.id}. {organisation_text(entry)} "
                + ("It no longer runs an orderer. " if had_orderer and not entry.orderer else "")
                + f"Its aggregator is at {card.aggregator}; {certificate_text(card.certificate)}."
            )
        if proposal.auditor:
            auditor = organisation_text(Organisation(AUDITOR, proposal.auditor))
            return f"admit an auditor, who sees every home's readings since the founding. {auditor}"
        if proposal.auditor is not None:
            return "revoke the auditor. It keeps what it has already read."
        return "put every value of the channel under the majority."


def _lasting(orderer: Orderer | None) -> object:
    if not orderer:
        return None
    try:
        key = x509.load_pem_x509_certificate(orderer.tls_certificate.encode()).public_key()
    except ValueError:
        raise InputError(f"the orderer at {orderer.address} has no certificate") from None
    return orderer.address, key


def _is_authority(pem: str) -> bool:
    with suppress(ValueError, x509.ExtensionNotFound):
        [certificate] = x509.load_pem_x509_certificates(pem.encode("ascii"))
        is_alone = pem.count("-----BEGIN") == 1  # with no private key beside it
        return (
            is_alone
            and certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
        )
    return False
