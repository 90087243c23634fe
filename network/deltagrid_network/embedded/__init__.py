"""A ledger in one SQLite file, for simulations and for nodes that share a machine."""

from .ledger import EmbeddedLedger

__all__ = ["EmbeddedLedger"]
