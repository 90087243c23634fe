"""Asking the orderers themselves, without a peer between."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import grpc
from fabric_protos.common import common_pb2 as common
from fabric_protos.orderer.ab_pb2 import SeekInfo
from fabric_protos.orderer.ab_pb2_grpc import AtomicBroadcastStub

from .gateway import secure_channel
from .identities import Signer
from .messages import signed_envelope
from .organisations import Organisation

__all__ = ["newest_header", "orderer_height", "ordering"]

_ASK_S = 3


def newest_header(
    organisation: Organisation, signer: Signer, timeout_s: float = _ASK_S
) -> common.BlockHeader | None:
    """The header of the newest block of a home's orderer, or None unless it delivers one.

    An orderer with an empty folder delivers none, nor does a Raft orderer that knows no leader.
    A SmartBFT orderer delivers with or without a quorum.
    """
    if not organisation.orderer:
        return None
    seek = SeekInfo(content_type=SeekInfo.HEADER_WITH_SIG)
    seek.start.newest.SetInParent()
    seek.stop.newest.SetInParent()
    request = signed_envelope(signer, common.DELIVER_SEEK_INFO, seek.SerializeToString())
    link = secure_channel(organisation.orderer.address, organisation.authority.encode())
    with link, suppress(grpc.RpcError):
        answer = next(AtomicBroadcastStub(link).Deliver(iter([request]), timeout_s), None)
        if answer and answer.HasField("block"):
            return answer.block.header
    return None


def orderer_height(
    organisation: Organisation, signer: Signer, timeout_s: float = _ASK_S
) -> int | None:
    """How many blocks a home's orderer has, or None unless it delivers its newest."""
    header = newest_header(organisation, signer, timeout_s)
    return None if header is None else int(header.number) + 1


def ordering(organisations: Sequence[Organisation], signer: Signer) -> dict[str, int]:
    """The heights of the orderers that deliver a block, by organisation."""
    with ThreadPoolExecutor(len(organisations) or 1) as pool:
        heights = list(pool.map(lambda each: orderer_height(each, signer), organisations))
    return {o.msp_id: height for o, height in zip(organisations, heights, strict=True) if height}
