"""Building and opening Fabric's nested messages."""

import hashlib
import secrets
from collections.abc import Iterator, Sequence
from contextlib import suppress

from fabric_protos.common import common_pb2 as common
from fabric_protos.ledger.rwset.kvrwset.kv_rwset_pb2 import KVRWSet
from fabric_protos.ledger.rwset.rwset_pb2 import TxReadWriteSet
from fabric_protos.peer import chaincode_pb2 as chaincode
from fabric_protos.peer import proposal_pb2 as proposals
from fabric_protos.peer import transaction_pb2 as transactions
from fabric_protos.peer.chaincode_event_pb2 import ChaincodeEvent
from fabric_protos.peer.proposal_response_pb2 import ProposalResponsePayload
from google.protobuf.message import DecodeError

from . import CHANNEL
from .identities import Signer
from .wire import decode

__all__ = [
    "binding_event",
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
    action = decode(transactions.Transaction, payload.data).actions[0]
    endorsed = decode(transactions.ChaincodeActionPayload, action.payload).action
    response = decode(ProposalResponsePayload, endorsed.proposal_response_payload)
    return decode(proposals.ChaincodeAction, response.extension)


def binding_event(payload: common.Payload, chaincode_name: str) -> bytes | None:
    """The event of a valid transaction, if it wrote the chaincode's public records.

    Only such a write needs the chaincode's endorsement policy. One member alone can endorse a
    transaction that writes its own collection, and give it any event.
    """
    action = endorsed_action(payload)
    if action.chaincode_id.name != chaincode_name or not action.events:
        return None
    for part in decode(TxReadWriteSet, action.results).ns_rwset:
        if part.namespace == chaincode_name and decode(KVRWSet, part.rwset).writes:
            return bytes(decode(ChaincodeEvent, action.events).payload)
    return None


def proposal_in(envelope: common.Envelope) -> bytes:
    """The call that a prepared transaction makes; empty unless there is just one."""
    try:
        payload = decode(common.Payload, envelope.payload)
        [action] = decode(transactions.Transaction, payload.data).actions
        call = decode(transactions.ChaincodeActionPayload, action.payload)
    except (DecodeError, ValueError):
        return b""
    proposal = proposals.Proposal(
        header=payload.header.SerializeToString(), payload=call.chaincode_proposal_payload
    )
    return bytes(proposal.SerializeToString())


def valid_events(block: common.Block, chaincode_name: str) -> Iterator[bytes]:
    """The binding events of the transactions that the delivering peer found valid."""
    metadata = block.metadata.metadata
    verdicts = (
        metadata[common.TRANSACTIONS_FILTER] if metadata[common.TRANSACTIONS_FILTER :] else b""
    )
    for envelope, verdict in zip(block.data.data, verdicts, strict=False):
        event = None
        if verdict == transactions.VALID:
            with suppress(DecodeError, IndexError):  # then no peer could have applied it
                payload = decode(common.Payload, decode(common.Envelope, envelope).payload)
                kind = decode(common.ChannelHeader, payload.header.channel_header).type
                if kind == common.ENDORSER_TRANSACTION:
                    event = binding_event(payload, chaincode_name)
        if event is not None:
            yield event
