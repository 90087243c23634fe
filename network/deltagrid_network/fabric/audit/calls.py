"""Opening a chaincode's transaction, with the checks that need no state."""

import hashlib
from typing import NamedTuple

from fabric_protos.common import common_pb2 as common
from fabric_protos.ledger.rwset.kvrwset.kv_rwset_pb2 import HashedRWSet, KVRWSet
from fabric_protos.ledger.rwset.rwset_pb2 import TxReadWriteSet
from fabric_protos.peer import proposal_pb2 as proposals
from fabric_protos.peer import transaction_pb2 as transactions
from fabric_protos.peer.chaincode_event_pb2 import ChaincodeEvent
from fabric_protos.peer.chaincode_pb2 import ChaincodeInvocationSpec
from fabric_protos.peer.proposal_response_pb2 import ProposalResponsePayload
from google.protobuf.message import DecodeError

from .members import Identity, Members, Signed
from .versions import Access

__all__ = ["Call", "MalformedError", "channel_header", "open_call"]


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
    endorsements: list[Signed]

    @property
    def arguments(self) -> list[bytes]:
        invocation = proposals.ChaincodeProposalPayload.FromString(self.proposal).input
        return list(ChaincodeInvocationSpec.FromString(invocation).chaincode_spec.input.args)


def channel_header(envelope: common.Envelope) -> common.ChannelHeader:
    """An envelope's channel header, or an empty one if it cannot be read."""
    try:
        header = common.Payload.FromString(envelope.payload).header
        return common.ChannelHeader.FromString(header.channel_header)
    except DecodeError:
        return common.ChannelHeader()


def open_call(envelope: common.Envelope, channel: str, members: Members) -> Call:
    try:
        return _open(envelope, channel, members)
    except DecodeError:
        raise MalformedError("it cannot be read") from None


def _open(envelope: common.Envelope, channel: str, members: Members) -> Call:
    payload = common.Payload.FromString(envelope.payload)
    header = common.ChannelHeader.FromString(payload.header.channel_header)
    sender = common.SignatureHeader.FromString(payload.header.signature_header)
    if header.type != common.ENDORSER_TRANSACTION or header.epoch or not sender.nonce:
        raise MalformedError("its header is not that of a chaincode's transaction")
    if header.channel_id != channel:
        raise MalformedError("it is for another channel")
    creator = members.signer(Signed(sender.creator, envelope.payload, envelope.signature))
    if creator is None:
        raise MalformedError("its creator's signature is not a member's")
    if header.tx_id != hashlib.sha256(sender.nonce + sender.creator).hexdigest():
        raise MalformedError("its id is not derived from its nonce and creator")
    actions = transactions.Transaction.FromString(payload.data).actions
    if len(actions) != 1:
        raise MalformedError("it does not hold exactly one action")
    proposer = common.SignatureHeader.FromString(actions[0].header)
    if not proposer.nonce or not proposer.creator:
        raise MalformedError("its action has no proposer")
    body = transactions.ChaincodeActionPayload.FromString(actions[0].payload)
    endorsed, proposal = body.action.proposal_response_payload, body.chaincode_proposal_payload
    response = ProposalResponsePayload.FromString(endorsed)
    proposed = payload.header.channel_header + actions[0].header + proposal
    if not proposal or response.proposal_hash != hashlib.sha256(proposed).digest():
        raise MalformedError("its arguments are not the ones that were endorsed")
    action = proposals.ChaincodeAction.FromString(response.extension)
    name = proposals.ChaincodeHeaderExtension.FromString(header.extension).chaincode_id.name
    event = ChaincodeEvent.FromString(action.events) if action.events else None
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
        [Signed(e.endorser, endorsed + e.endorser, e.signature) for e in body.action.endorsements],
    )


def _accesses(results: bytes) -> dict[str, Access]:
    parts = TxReadWriteSet.FromString(results).ns_rwset
    accesses = {
        part.namespace: Access(
            KVRWSet.FromString(part.rwset),
            {
                private.collection_name: HashedRWSet.FromString(private.hashed_rwset)
                for private in part.collection_hashed_rwset
            },
        )
        for part in parts
    }
    if len(accesses) != len(parts):
        raise MalformedError("its result names a chaincode twice")
    return accesses
