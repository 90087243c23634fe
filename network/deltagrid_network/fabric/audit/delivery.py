"""Fetching blocks that are known to exist, from whichever peer delivers them."""

import threading
from collections.abc import Iterator
from contextlib import closing

from fabric_protos.common import common_pb2 as common

from ...ledger import UnavailableError
from ..errors import AccessDeniedError, PeerUnreachableError
from ..gateway import Gateway
from ..ledger import FabricLedger

__all__ = ["delivered_blocks"]

_BLOCK_TIMEOUT_S = 30


def delivered_blocks(ledger: FabricLedger, first: int, end: int) -> Iterator[common.Block]:
    """Yield the blocks from `first` up to `end`, changing to another peer when one fails.

    Raises UnavailableError once every peer has failed at the same block.
    """
    failures: dict[str, UnavailableError] = {}
    while first < end:
        gateway = ledger.peers.best()
        msp_id = gateway.endpoint.msp_id
        if msp_id in failures:
            raise failures[msp_id]
        try:
            for block in _from_peer(gateway, first, end):
                yield block
                first += 1
                failures.clear()
        except AccessDeniedError:
            raise
        except UnavailableError as error:
            failures[msp_id] = error
            ledger.peers.reputation.blame(msp_id)


def _from_peer(gateway: Gateway, first: int, end: int) -> Iterator[common.Block]:
    with closing(gateway.blocks(first, end - 1)) as stream:
        blocks = iter(stream)
        for number in range(first, end):
            # A peer that is behind would keep the stream open and silent.
            watchdog = threading.Timer(_BLOCK_TIMEOUT_S, stream.close)
            watchdog.daemon = True
            watchdog.start()
            try:
                block = next(blocks, None)
            finally:
                watchdog.cancel()
            if block is None:
                raise PeerUnreachableError(f"{gateway.endpoint.address}: lacks block {number}")
            yield block
