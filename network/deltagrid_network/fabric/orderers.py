"""Asking the orderers themselves, without a peer between."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
from fabric_protos.common import common_pb2 as common
from fabric_protos.orderer.ab_pb2 import SeekInfo
from fabric_protos.orderer.ab_pb2_grpc import AtomicBroadcastStub

from .errors import NotOrderingError
from .gateway import secure_channel
from .identities import Signer
from .membership import Membership
from .messages import signed_envelope
from .organisations import Organisation

__all__ = ["broadcast", "orderer_header", "orderer_height", "ordering"]

_ASK_S = 3
_HAS_IT = "request already"  # exists, or processed
_SILENT = "does not answer"
_EXCUSES = {
    common.NOT_FOUND: "is not in the channel; run `network join` in that home",
    common.SERVICE_UNAVAILABLE: "is not part of a quorum",
    common.FORBIDDEN: "does not let this identity read",
}


def broadcast(channel: Membership, envelope: common.Envelope, timeout_s: float) -> bool:
    """Hand a transaction to one Raft orderer or to all of SmartBFT. Whether enough took it."""

    def takes(organisation: Organisation, timeout_s: float) -> bool:
        assert organisation.orderer
        link = secure_channel(organisation.orderer.address, organisation.authority.encode())
        with link, suppress(grpc.RpcError, StopIteration):
            answer = next(AtomicBroadcastStub(link).Broadcast(iter([envelope]), timeout_s))
            return answer.status == common.SUCCESS or _HAS_IT in answer.info
        return False

    orderers = channel.orderers
    if channel.terms.consensus == "raft":
        return any(takes(orderer, timeout_s / len(orderers)) for orderer in orderers)
    with ThreadPoolExecutor(len(orderers) or 1) as pool:
        return sum(pool.map(lambda each: takes(each, timeout_s / 2), orderers)) >= channel.quorum


def orderer_header(
    organisation: Organisation, signer: Signer, timeout_s: float, number: int | None = None
) -> common.BlockHeader:
    """The header of an orderer's newest block, or of this block as soon as it has it.

    Raises NotOrderingError for an orderer with an empty folder, and for a Raft orderer that knows
    no leader. A SmartBFT orderer delivers with or without a quorum.
    """
    if not organisation.orderer:
        raise NotOrderingError("does not exist")
    seek = SeekInfo(content_type=SeekInfo.HEADER_WITH_SIG)
    for position in (seek.start, seek.stop):
        if number is None:
            position.newest.SetInParent()
        else:
            position.specified.number = number
    request = signed_envelope(signer, common.DELIVER_SEEK_INFO, seek.SerializeToString())
    with secure_channel(organisation.orderer.address, organisation.authority.encode()) as link:
        try:
            answer = next(AtomicBroadcastStub(link).Deliver(iter([request]), timeout_s))
        except (grpc.RpcError, StopIteration):
            raise NotOrderingError(_SILENT) from None
    if not answer.HasField("block"):
        raise NotOrderingError(_EXCUSES.get(answer.status, "delivers no block"))
    return answer.block.header


def orderer_height(
    organisation: Organisation, signer: Signer, timeout_s: float = _ASK_S
) -> int | None:
    """How many blocks a home's orderer has, or None unless it delivers its newest."""
    try:
        return int(orderer_header(organisation, signer, timeout_s).number) + 1
    except NotOrderingError:
        return None


def ordering(organisations: Sequence[Organisation], signer: Signer) -> dict[str, int]:
    """The heights of the orderers that deliver a block, by organisation."""
    with ThreadPoolExecutor(len(organisations) or 1) as pool:
        heights = list(pool.map(lambda each: orderer_height(each, signer), organisations))
    return {o.msp_id: height for o, height in zip(organisations, heights, strict=True) if height}
