"""A running network, as a Chain."""

import threading
from collections.abc import Iterator, Mapping

from ...audit.chain import Block
from ...transaction import Versioned
from ..ledger import FabricLedger
from .checker import Checker
from .delivery import delivered_blocks

__all__ = ["LiveChain"]


class LiveChain:
    """Fetches and checks the blocks of a running network.

    Each call goes on after the last block handed out, even after an UnavailableError.
    """

    def __init__(self, ledger: FabricLedger) -> None:
        self._ledger = ledger
        self._checker = Checker()

    def blocks(self) -> Iterator[Block]:
        """Yield the new blocks, up to the network's present height."""
        for block in delivered_blocks(self._ledger, self._checker.height, self._ledger.height()):
            yield self._checker.feed(block)

    def follow(self, stop: threading.Event, poll_s: float = 1) -> Iterator[Block]:
        """Every block, old and new, until `stop` is set."""
        while not stop.is_set():
            for block in self.blocks():
                yield block
                if stop.is_set():
                    return
            stop.wait(poll_s)

    def check_state(self, replayed: Mapping[str, Versioned]) -> None:
        """Do nothing, because a peer's state moves on while its blocks are read."""

    def close(self) -> None:
        """Close the ledger that the blocks come from."""
        self._ledger.close()
