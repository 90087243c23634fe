"""One peer's Gateway and Deliver services, a stage at a time."""

import re
import time
from collections.abc import Iterator, Sequence
from typing import Any

import grpc
from fabric_protos.common import common_pb2 as common
from fabric_protos.gateway import gateway_pb2 as gateway
from fabric_protos.gateway.gateway_pb2_grpc import GatewayStub
from fabric_protos.orderer import ab_pb2 as ordering
from fabric_protos.peer.events_pb2_grpc import DeliverStub
from google.protobuf.message import DecodeError
from google.rpc.status_pb2 import Status

from deltagrid_chaincode.refusal import Reason, RefusalError

from . import CHANNEL
from .errors import (
    AccessDeniedError,
    CommitStatusError,
    EndorseError,
    PeerUnreachableError,
    SubmitError,
)
from .identities import Signer
from .messages import proposal_in, signed_envelope, signed_proposal
from .profile import Endpoint

__all__ = ["BlockStream", "Gateway", "refusal_in", "secure_channel"]

_OPTIONS = (
    ("grpc.enable_http_proxy", 0),
    ("grpc.max_receive_message_length", 100 * 2**20),
    # Errors come as metadata, with a witness's reasons from each endorser.
    ("grpc.max_metadata_size", 2**20),
    ("grpc.absolute_max_metadata_size", 2**20),
    ("grpc.use_local_subchannel_pool", 1),
    # A link that is cut says nothing, and only pings find that out.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.min_reconnect_backoff_ms", 3000),  # also the time allowed for connecting
    ("grpc.max_reconnect_backoff_ms", 3000),
)
_REFUSAL = re.compile(rf"chaincode response 400, ({'|'.join(Reason)}): (.*)", re.DOTALL)
_DENIED = re.compile("access denied|FORBIDDEN|failed evaluating policy|creator org unknown")
_FOREVER = 2**64 - 1
_ORDERER_SAID = "received unsuccessful response from orderer"
# With a quorum at work, fewer than half of the orderers refuse: all tries fail once in a million.
_SUBMIT_TRIES = 20
_NO_CHANNEL = "status-check"


def refusal_in(complaint: str) -> RefusalError | None:
    found = _REFUSAL.search(complaint)
    return RefusalError(Reason(found[1]), found[2]) if found else None


def secure_channel(address: str, authority_pem: bytes) -> grpc.Channel:
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(authority_pem), _OPTIONS)


def _complaints(error: Any) -> dict[str, str]:
    """What each peer or orderer behind the gateway said, by organisation."""
    details = dict(error.trailing_metadata() or ()).get("grpc-status-details-bin", b"")
    try:
        parts = [
            gateway.ErrorDetail.FromString(p.value) for p in Status.FromString(details).details
        ]
    except DecodeError:
        return {}
    return {part.msp_id: part.message for part in parts}


class BlockStream:
    """Blocks as the peer commits them. `close` may be called from another thread."""

    def __init__(self, address: str, call: Any) -> None:
        self._address = address
        self._call = call

    def __iter__(self) -> Iterator[common.Block]:
        try:
            for response in self._call:
                if response.HasField("block"):
                    yield response.block
                elif response.status == common.FORBIDDEN:
                    raise AccessDeniedError(f"{self._address}: this identity may not read blocks")
                elif response.status != common.SUCCESS:
                    status = common.Status.Name(response.status)
                    raise PeerUnreachableError(f"{self._address}: delivers no blocks ({status})")
        except grpc.RpcError as error:
            raise PeerUnreachableError(f"{self._address}: {error.details()}") from None

    def close(self) -> None:
        self._call.cancel()


class Gateway:
    """A connection to one peer, on which every request is signed by one identity."""

    def __init__(self, endpoint: Endpoint, signer: Signer) -> None:
        self.endpoint = endpoint
        self._signer = signer
        self._channel = secure_channel(endpoint.address, endpoint.authority_pem)
        self._gateway = GatewayStub(self._channel)

    def evaluate(self, chaincode: str, arguments: Sequence[bytes], timeout_s: float) -> bytes:
        """Run a call on this peer alone, so that the answer is as new as its blocks."""
        proposal, transaction_id = signed_proposal(self._signer, chaincode, arguments)
        request = gateway.EvaluateRequest(
            transaction_id=transaction_id,
            channel_id=CHANNEL,
            proposed_transaction=proposal,
            target_organizations=[self.endpoint.msp_id],
        )
        try:
            return bytes(self._gateway.Evaluate(request, timeout=timeout_s).result.payload)
        except grpc.RpcError as error:
            raise refusal_in(error.details() or "") or self._endorse_error(error) from None

    def endorse(
        self, chaincode: str, arguments: Sequence[bytes], endorsers: Sequence[str], timeout_s: float
    ) -> tuple[common.Envelope, str]:
        """Have a call endorsed. Returns the signed transaction, ready to submit, and its id."""
        proposal, transaction_id = signed_proposal(self._signer, chaincode, arguments)
        request = gateway.EndorseRequest(
            transaction_id=transaction_id,
            channel_id=CHANNEL,
            proposed_transaction=proposal,
            endorsing_organizations=endorsers,
        )
        try:
            envelope = self._gateway.Endorse(request, timeout=timeout_s).prepared_transaction
        except grpc.RpcError as error:
            raise self._endorse_error(error, endorsers) from None
        # The gateway may be a neighbour's, and must not get another call signed than ours.
        if proposal_in(envelope) != proposal.proposal_bytes:
            raise PeerUnreachableError(f"{self.endpoint.address}: prepared another transaction")
        envelope.signature = self._signer.sign(envelope.payload)
        return envelope, transaction_id

    def submit(self, envelope: common.Envelope, transaction_id: str, timeout_s: float) -> None:
        """Hand a transaction to the orderers. Fabric applies it once, however often it is sent.

        The peer picks a Raft orderer at random, and gives up if that one refuses, as one with an
        empty folder does. So it is asked again.
        """
        deadline_s, tries = time.monotonic() + timeout_s, 1
        while error := self._broadcast(envelope, transaction_id, deadline_s - time.monotonic()):
            text, complaints = error.details() or "", list(_complaints(error).values())
            if _ORDERER_SAID not in text or tries == _SUBMIT_TRIES:
                is_denied = all(_DENIED.search(cause) for cause in complaints or [text])
                kind = AccessDeniedError if is_denied else SubmitError
                raise kind(f"transaction {transaction_id}: {'; '.join([text, *complaints])}")
            tries += 1

    def orderers_out_of_reach(self, timeout_s: float) -> set[str]:
        """The organisations whose orderers this peer tried in vain before it had its answer.

        It is given a message for a channel that does not exist, which every orderer refuses. On
        Raft it stops at the first that it reaches, and then the set is empty.
        """
        channel = common.ChannelHeader(channel_id=_NO_CHANNEL).SerializeToString()
        payload = common.Payload(header=common.Header(channel_header=channel)).SerializeToString()
        envelope = common.Envelope(payload=payload, signature=self._signer.sign(payload))
        error = self._broadcast(envelope, _NO_CHANNEL, timeout_s)
        if not error or _ORDERER_SAID in (text := error.details() or ""):
            return set()
        if not (complaints := _complaints(error)):
            raise PeerUnreachableError(f"{self.endpoint.address}: {text}")
        return {msp_id for msp_id, cause in complaints.items() if _ORDERER_SAID not in cause}

    def commit_status(self, transaction_id: str, timeout_s: float) -> tuple[int, int]:
        """The transaction's block, and Fabric's verdict on it."""
        request = gateway.CommitStatusRequest(
            transaction_id=transaction_id, channel_id=CHANNEL, identity=self._signer.creator
        ).SerializeToString()
        signed = gateway.SignedCommitStatusRequest(
            request=request, signature=self._signer.sign(request)
        )
        try:
            status = self._gateway.CommitStatus(signed, timeout=timeout_s)
        except grpc.RpcError as error:
            raise CommitStatusError(f"transaction {transaction_id}: {error.details()}") from None
        return status.block_number, status.result

    def blocks(
        self, first: int, last: int = _FOREVER, timeout_s: float | None = None
    ) -> BlockStream:
        seek = ordering.SeekInfo(behavior=ordering.SeekInfo.BLOCK_UNTIL_READY)
        seek.start.specified.number, seek.stop.specified.number = first, last
        request = signed_envelope(self._signer, common.DELIVER_SEEK_INFO, seek.SerializeToString())
        deliver = DeliverStub(self._channel)
        return BlockStream(self.endpoint.address, deliver.Deliver(iter([request]), timeout_s))

    def close(self) -> None:
        self._channel.close()

    def _broadcast(self, envelope: common.Envelope, transaction_id: str, timeout_s: float) -> Any:
        """Returns gRPC's error, or None if the orderers took the message."""
        request = gateway.SubmitRequest(
            transaction_id=transaction_id, channel_id=CHANNEL, prepared_transaction=envelope
        )
        try:
            self._gateway.Submit(request, timeout=timeout_s)
        except grpc.RpcError as error:
            return error
        return None

    def _endorse_error(self, error: Any, endorsers: Sequence[str] = ()) -> Exception:
        address, text, complaints = self.endpoint.address, error.details() or "", _complaints(error)
        if _DENIED.search(complaints.get(self.endpoint.msp_id, text)):
            return AccessDeniedError(f"{address}: {complaints.get(self.endpoint.msp_id, text)}")
        if "endorsing peers for org" in text:
            named = re.findall(r"[\w-]+", text.rpartition(":")[2])
            complaints |= {name: "its peer is not in sight" for name in named if name in endorsers}
        if not complaints and error.code() == grpc.StatusCode.UNAVAILABLE:
            return PeerUnreachableError(f"{address}: {text}")
        return EndorseError(f"{address}: {text}", complaints)
