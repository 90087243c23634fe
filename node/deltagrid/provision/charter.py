"""Founding a community from its members' cards, with each founder signing for itself."""

import hashlib
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from fabric_protos.common.common_pb2 import Block

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import LEDGER_FORMAT
from deltagrid_chaincode.signing import Kind, community_id, decode, is_signed_by, sign
from deltagrid_network.cards import Card, file_name
from deltagrid_network.fabric.channel import channel_group, genesis_block
from deltagrid_network.fabric.membership import Membership
from deltagrid_network.fabric.organisations import AUDITOR, Organisation, Terms

from ..files.community import Community, load_community
from ..files.terms import charter_for
from ..model.errors import InputError
from .founding import check_all_found_together
from .home import AUDITOR_CARD, Home, read_cards
from .proposal import Founding, Signature, read_proposal, write_proposal
from .wording import applicant_text, organisation_text, price_limit_text, rules_text, slot_text

__all__ = ["propose_founding", "review_founding", "sign_founding", "signed_charter"]

_SELF_GOVERNED = "Each home can change its own entry alone, until `network secure-channel` is run."


def propose_founding(community_path: Path, cards_folder: Path, out: Path) -> bool:
    """Write the proposal that founds a community, and return whether `out` changed.

    If `out` already holds the same founding, it is kept with its signatures.
    """
    community, cards = load_community(community_path), read_cards(cards_folder)
    check_all_found_together(community, community_path)
    organisations = _organisations(community, cards, cards_folder)
    terms = Terms(community.network.consensus, community.network.endorsers)
    keys = {member.id: bytes.fromhex(cards[member.id].public_key) for member in community.members}
    charter = charter_for(community, int(time.time() // community.market.slot_seconds), keys)
    charter.format_version = LEDGER_FORMAT
    if out.exists():
        if isinstance(old := read_proposal([out]), Founding):
            drafted, channel = decode(pb.Charter, old.charter), _channel(old)
            charter.nonce, charter.first_slot = drafted.nonce, drafted.first_slot
            charter.format_version = drafted.format_version  # an earlier release's still stands
            for founder in charter.founders if drafted.format_version < 2 else ():
                founder.equipment.ClearField("battery")
            if drafted.format_version < 3:
                charter.parameters.ClearField("max_price_micro_per_kwh")
            same = map(_lasting, channel.organisations), map(_lasting, organisations)
            if drafted == charter and channel.terms == terms and list(same[0]) == list(same[1]):
                return False
        raise InputError(f"{out}: holds another proposal; delete it if nobody has joined with it")
    block = genesis_block(organisations, terms)
    charter.nonce = hashlib.sha256(block).digest()  # so that signing the charter signs the block
    return write_proposal(out, Founding(genesis_block=block, charter=charter.SerializeToString()))


def review_founding(proposal: Founding, home: Home) -> list[str]:
    charter, channel = decode(pb.Charter, proposal.charter), _channel(proposal)
    founders = {founder.id: founder.public_key.hex() for founder in charter.founders}
    if [o.msp_id for o in channel.homes] != [file_name(f.id) for f in charter.founders]:
        raise InputError("the proposal's channel has other homes than its charter")
    if charter.steward >= len(founders) or charter.ledger_key:
        raise InputError("the proposal's charter is not one that `network found` writes")
    own = channel.find(home.fabric.msp_id)
    if not own or founders.get(home.id) != home.card.public_key:
        raise InputError(f"the proposal does not have {home.id} as a founder with this home's key")
    if _lasting(own) != _lasting(home.fabric.organisation):
        raise InputError(f"the proposal gives {home.id} another authority or address than its own")
    terms = charter.parameters
    trigger = {number: name for name, number in pb.Trigger.items()}.get(terms.trigger, "unknown")
    return [
        f"Found {charter.name} ({charter.timezone}, {charter.currency}), with slots of "
        f"{charter.slot_seconds} s from {slot_text(charter.first_slot, charter.slot_seconds)}.",
        f"Trigger {trigger.removeprefix('TRIGGER_').lower()}, delta {terms.delta_milliwh} mWh, "
        f"grace {terms.grace_slots} slots, at most {terms.max_power_w} W a home. "
        f"{charter.founders[charter.steward].id} posts prices.",
        *([price_limit_text(terms.max_price_micro_per_kwh)] if charter.format_version >= 3 else []),
        *(["Its readings are marked as synthetic."] if charter.synthetic else []),
        *(f"Founder {applicant_text(founder)}." for founder in charter.founders),
        *map(organisation_text, channel.organisations),
        rules_text(channel.organisations, channel.terms),
        *([_SELF_GOVERNED] if channel.self_governed else []),
    ]


def sign_founding(proposal: Founding, home: Home) -> bool:
    key, body = home.credentials.signing_key, proposal.charter
    own = Signature(member=home.id, contract=sign(key, Kind.CHARTER, community_id(body), body))
    if own in proposal.signatures:
        return False
    proposal.signatures.append(own)
    return True


def signed_charter(proposal: Founding) -> tuple[bytes, list[str]]:
    """The charter with its sound signatures, and the founders who have yet to sign."""
    _channel(proposal)
    body, missing = proposal.charter, []
    signed = pb.Signed(body=body)
    for number, founder in enumerate(decode(pb.Charter, body).founders):
        for each in proposal.signatures:
            key = founder.public_key
            if is_signed_by(key, each.contract, Kind.CHARTER, community_id(body), body):
                signed.signatures.add(member=number, ed25519=each.contract)
                break
        else:
            missing.append(founder.id)
    return signed.SerializeToString(), missing


def _channel(proposal: Founding) -> Membership:
    block = proposal.genesis_block
    if decode(pb.Charter, proposal.charter).nonce != hashlib.sha256(block).digest():
        raise InputError("the proposal's charter was written for another genesis block")
    channel = Membership.of_block(block)
    is_first = Block.FromString(block).header.number == 0
    older = bool(channel.self_governed)  # an earlier release's still stands
    expected = channel_group(channel.organisations, channel.terms, self_governed=older)
    if not is_first or channel.group != expected:
        raise InputError("the proposal's genesis block has rules that `network found` never writes")
    return channel


def _lasting(organisation: Organisation) -> tuple[Organisation, str | None]:
    """The parts of an organisation that stay the same when its certificates are renewed."""
    orderer = organisation.orderer
    return replace(organisation, orderer=None), orderer.address if orderer else None


def _organisations(
    community: Community, cards: dict[str, Card], folder: Path
) -> list[Organisation]:
    ids = [member.id for member in community.members]
    if missing := [name for name in ids if name not in cards]:
        raise InputError(f"{folder}: has no card of {', '.join(missing)}")
    homes = {name: o for name in ids if (o := cards[name].organisation)}
    ordering = [name for name, o in homes.items() if o.orderer]
    named = community.network.orderers
    if named and set(named) != set(ordering):
        raise InputError(
            f"{folder}: network.orderers names {', '.join(named)}, but the cards with an orderer "
            f"are those of {', '.join(ordering) or 'nobody'}"
        )
    least = 4 if community.network.consensus == "smartbft" else 1
    if len(ordering) < least:
        raise InputError(
            f"{folder}: {len(ordering)} cards have an orderer, and {community.network.consensus} "
            f"needs {least}; give `network home` an --orderer-port"
        )
    addresses = [address for o in homes.values() for address in o.addresses]
    address, uses = Counter(addresses).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{folder}: two programs have the address {address}")
    auditor = folder / AUDITOR_CARD
    readers = [Organisation(AUDITOR, auditor.read_text())] if auditor.exists() else []
    return [*homes.values(), *readers]
