"""Opening a chaincode's transaction, with the checks that need no state."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from fabric_protos.common import common_pb2 as common
from fabric_protos.ledger.rwset.kvrwset.kv_rwset_pb2 import HashedRWSet, KVRWSet
from fabric_protos.ledger.rwset.rwset_pb2 import TxReadWriteSet
from fabric_protos.peer import proposal_pb2 as proposals
from fabric_protos.peer import transaction_pb2 as transactions
from fabric_protos.peer.chaincode_event_pb2 import ChaincodeEvent
from fabric_protos.peer.chaincode_pb2 import ChaincodeInvocationSpec
from fabric_protos.peer.proposal_response_pb2 import ProposalResponsePayload
from google.protobuf.message import DecodeError

from ..wire import decode, last_bytes
from .members import Identity, Members, Signed
from .versions import Access

__all__ = ["Call", "MalformedError", "Sending", "channel_header", "open_call", "sending_of"]

_ID = re.compile("[0-9a-f]{64}")


class MalformedError(Exception):
    """A transaction is badly formed. Peers mark it invalid, with one of many codes."""


class Call(NamedTuple):
    """A chaincode's transaction, opened into the parts that validation needs."""

    id: str
    creator: Identity
    chaincode: str
    proposal: bytes
    accesses: dict[str, Access]  # by namespace
    event: bytes | None
    endorsements: Sequence[Signed]

    @property
    def arguments(self) -> list[bytes]:
        # No peer reads the proposal as a whole, and its sender can put any fields before the input.
        invocation = last_bytes(
            self.proposal, proposals.ChaincodeProposalPayload.INPUT_FIELD_NUMBER
        )
        return list(decode(ChaincodeInvocationSpec, invocation).chaincode_spec.input.args)


class _Endorsements(Sequence[Signed]):
    """Each repeats the whole result in what it signs, so they are built one at a time."""

    def __init__(self, endorsed: bytes, endorsements: Sequence[Any]) -> None:
        self._endorsed, self._endorsements = endorsed, endorsements

    def __len__(self) -> int:
        return len(self._endorsements)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return _Endorsements(self._endorsed, self._endorsements[place])
        found = self._endorsements[place]
        return Signed(found.endorser, self._endorsed + found.endorser, found.signature)


class Sending(NamedTuple):
    """What any envelope says of itself, even one that holds no transaction."""

    header: common.ChannelHeader
    id: str  # under which the peers store it; empty if no transaction could have that id
    signed: Signed


def sending_of(envelope: common.Envelope) -> Sending:
    header, sender = common.ChannelHeader(), common.SignatureHeader()
    stored_id = ""
    with suppress(DecodeError):
        both = decode(common.Payload, envelope.payload).header
        header = decode(common.ChannelHeader, both.channel_header)
        stored_id = header.tx_id
        sender = decode(common.SignatureHeader, both.signature_header)
        stored_id = stored_id or _id_of(sender)
    signed = Signed(sender.creator, envelope.payload, envelope.signature)
    return Sending(header, stored_id if _ID.fullmatch(stored_id) else "", signed)


def channel_header(envelope: common.Envelope) -> common.ChannelHeader:
    """An envelope's channel header, or an empty one if it cannot be read."""
    return sending_of(envelope).header


def open_call(envelope: common.Envelope, channel: str, members: Members) -> Call:
    try:
        return _open(envelope, channel, members)
    except DecodeError:
        raise MalformedError("it cannot be read") from None


def _open(envelope: common.Envelope, channel: str, members: Members) -> Call:
    payload = decode(common.Payload, envelope.payload)
    header = decode(common.ChannelHeader, payload.header.channel_header)
    sender = decode(common.SignatureHeader, payload.header.signature_header)
    if header.type != common.ENDORSER_TRANSACTION or header.epoch or not sender.nonce:
        raise MalformedError("its header is not that of a chaincode's transaction")
    if header.channel_id != channel:
        raise MalformedError("it is for another channel")
    creator = members.signer(Signed(sender.creator, envelope.payload, envelope.signature))
    if creator is None:
        raise MalformedError("its creator's signature is not a member's")
    if header.tx_id != _id_of(sender):
        raise MalformedError("its id is not derived from its nonce and creator")
    actions = decode(transactions.Transaction, payload.data).actions
    if len(actions) != 1:
        raise MalformedError("it does not hold exactly one action")
    proposer = decode(common.SignatureHeader, actions[0].header)
    if not proposer.nonce or not proposer.creator:
        raise MalformedError("its action has no proposer")
    body = decode(transactions.ChaincodeActionPayload, actions[0].payload)
    endorsed, proposal = body.action.proposal_response_payload, body.chaincode_proposal_payload
    response = decode(ProposalResponsePayload, endorsed)
    proposed = payload.header.channel_header + actions[0].header + proposal
    if not proposal or response.proposal_hash != hashlib.sha256(proposed).digest():
        raise MalformedError("its arguments are not the ones that were endorsed")
    action = decode(proposals.ChaincodeAction, response.extension)
    name = decode(proposals.ChaincodeHeaderExtension, header.extension).chaincode_id.name
    event = decode(ChaincodeEvent, action.events) if action.events else None
    if not name or name != action.chaincode_id.name or not action.chaincode_id.version:
        raise MalformedError("its result is of another chaincode")
    if event is not None and event.chaincode_id != name:
        raise MalformedError("its event is of another chaincode")
    return Call(
        header.tx_id,
        creator,
        name,
        proposal,
        _accesses(action.results),
        None if event is None else event.payload,
        _Endorsements(endorsed, body.action.endorsements),
    )


def _id_of(sender: common.SignatureHeader) -> str:
    return hashlib.sha256(sender.nonce + sender.creator).hexdigest()


def _accesses(results: bytes) -> dict[str, Access]:
    accesses = {}
    for part in decode(TxReadWriteSet, results).ns_rwset:
        if part.namespace in accesses:
            raise MalformedError("its result names a chaincode twice")
        collections: dict[str, HashedRWSet] = {}
        for private in part.collection_hashed_rwset:  # a collection may appear twice
            whole = collections.setdefault(private.collection_name, HashedRWSet())
            whole.MergeFrom(decode(HashedRWSet, private.hashed_rwset))
        accesses[part.namespace] = Access(decode(KVRWSet, part.rwset), collections)
    return accesses
