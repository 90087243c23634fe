"""Building and opening Fabric's nested messages."""

import hashlib
import secrets
from collections.abc import Iterator, Sequence

from fabric_protos.common import common_pb2 as common
from fabric_protos.peer import chaincode_pb2 as chaincode
from fabric_protos.peer import proposal_pb2 as proposals
from fabric_protos.peer import transaction_pb2 as transactions
from fabric_protos.peer.chaincode_event_pb2 import ChaincodeEvent
from fabric_protos.peer.proposal_response_pb2 import ProposalResponsePayload

from . import CHANNEL
from .identities import Signer

__all__ = [
    "endorsed_action",
    "header",
    "proposal_in",
    "signed_envelope",
    "signed_proposal",
    "valid_events",
]


def header(kind: int, creator: bytes, extension: bytes = b"") -> tuple[common.Header, str]:
    """A new header, and the transaction's id."""
    nonce = secrets.token_bytes(24)
    transaction_id = hashlib.sha256(nonce + creator).hexdigest()
    channel = common.ChannelHeader(
        type=kind, channel_id=CHANNEL, tx_id=transaction_id, extension=extension
    )
    channel.timestamp.GetCurrentTime()
    signature = common.SignatureHeader(creator=creator, nonce=nonce)
    return common.Header(
        channel_header=channel.SerializeToString(), signature_header=signature.SerializeToString()
    ), transaction_id


def signed_envelope(signer: Signer, kind: int, data: bytes) -> common.Envelope:
    payload = common.Payload(header=header(kind, signer.creator)[0], data=data).SerializeToString()
    return common.Envelope(payload=payload, signature=signer.sign(payload))


def signed_proposal(
    signer: Signer, chaincode_name: str, arguments: Sequence[bytes]
) -> tuple[proposals.SignedProposal, str]:
    """A call of a chaincode, and its transaction's id."""
    target = chaincode.ChaincodeID(name=chaincode_name)
    extension = proposals.ChaincodeHeaderExtension(chaincode_id=target).SerializeToString()
    head, transaction_id = header(common.ENDORSER_TRANSACTION, signer.creator, extension)
    call = chaincode.ChaincodeInvocationSpec()
    call.chaincode_spec.chaincode_id.CopyFrom(target)
    call.chaincode_spec.input.args.extend(arguments)
    payload = proposals.ChaincodeProposalPayload(input=call.SerializeToString())
    proposal = proposals.Proposal(
        header=head.SerializeToString(), payload=payload.SerializeToString()
    ).SerializeToString()
    signed = proposals.SignedProposal(proposal_bytes=proposal, signature=signer.sign(proposal))
    return signed, transaction_id


def endorsed_action(payload: common.Payload) -> proposals.ChaincodeAction:
    """What the endorsers of a transaction agreed that it does."""
    action = transactions.Transaction.FromString(payload.data).actions[0]
    endorsed = transactions.ChaincodeActionPayload.FromString(action.payload).action
    response = ProposalResponsePayload.FromString(endorsed.proposal_response_payload)
    return proposals.ChaincodeAction.FromString(response.extension)


def proposal_in(envelope: common.Envelope) -> bytes:
    """The call that a prepared transaction makes; empty unless there is just one."""
    payload = common.Payload.FromString(envelope.payload)
    actions = transactions.Transaction.FromString(payload.data).actions
    if len(actions) != 1:
        return b""
    call = transactions.ChaincodeActionPayload.FromString(actions[0].payload)
    proposal = proposals.Proposal(
        header=payload.header.SerializeToString(), payload=call.chaincode_proposal_payload
    )
    return bytes(proposal.SerializeToString())


def valid_events(block: common.Block, chaincode_name: str) -> Iterator[bytes]:
    """The events of a chaincode, from the transactions that the delivering peer found valid."""
    verdicts = block.metadata.metadata[common.TRANSACTIONS_FILTER]
    for envelope, verdict in zip(block.data.data, verdicts, strict=False):
        if verdict != transactions.VALID:
            continue
        payload = common.Payload.FromString(common.Envelope.FromString(envelope).payload)
        kind = common.ChannelHeader.FromString(payload.header.channel_header).type
        if kind == common.ENDORSER_TRANSACTION:
            action = endorsed_action(payload)
            if action.chaincode_id.name == chaincode_name and action.events:
                yield ChaincodeEvent.FromString(action.events).payload
