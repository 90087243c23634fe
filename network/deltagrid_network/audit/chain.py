"""What an audit needs from a ledger's blocks, whichever kind they are."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from ..transaction import Versioned, Writes

__all__ = ["AuditError", "Block", "Chain", "Transaction"]


class AuditError(Exception):
    """The ledger is not what its members signed and the contract computed."""

    def __init__(self, block: int, problem: str) -> None:
        self.block = block
        self.problem = problem
        super().__init__(f"block {block}: {problem}")


class Transaction(NamedTuple):
    """A committed call of the contract, and the result that the ledger stored for it."""

    id: str
    function: str
    payload: bytes
    writes: Writes
    event: bytes


class Block(NamedTuple):
    """A checked block, in the same form for every kind of ledger."""

    number: int
    hash: bytes
    size_bytes: int
    transactions: Sequence[Transaction]  # the contract's valid ones
    other_transactions: int = 0  # valid, with nothing to replay: configurations, queries
    invalid_transactions: int = 0


class Chain(Protocol):
    """A ledger's blocks, as an audit reads them."""

    def blocks(self) -> Iterator[Block]:
        """The blocks not handed out yet, each with its hash, link and signatures checked.

        Raises AuditError at the first that fails.
        """
        ...

    def check_state(self, replayed: Mapping[str, Versioned]) -> None:
        """Raise AuditError if state is stored beside the blocks, and differs from this."""
        ...

    def close(self) -> None: ...
