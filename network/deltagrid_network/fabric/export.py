"""Saving a channel's blocks."""

from pathlib import Path

from .ledger import FabricLedger

__all__ = ["export_blocks"]


def export_blocks(ledger: FabricLedger, path: Path) -> None:
    with path.open("wb") as file:
        for block in ledger.peers.best().blocks(0, ledger.height() - 1):
            encoded = block.SerializeToString()
            file.write(len(encoded).to_bytes(4) + encoded)
