"""What an audit needs from a ledger's blocks, whichever kind they are."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from deltagrid_chaincode.unpacking import unpacks_through

from ..transaction import Versioned, Writes

__all__ = [
    "AuditError",
    "Block",
    "Bookmark",
    "Chain",
    "PassedOver",
    "ResumableChain",
    "Transaction",
    "UsedIds",
]

Bookmark = dict[str, Any]  # all that a checker needs to go on after a block, fit for JSON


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


class PassedOver(NamedTuple):
    """A transaction that could not have changed the books."""

    block: int
    id: str  # empty if it has none in the usual form
    author: str  # the organisation that signed it; empty if none did
    why: str  # one of a few fixed sentences


@unpacks_through("invalid_transactions")
class Block(NamedTuple):
    """A checked block, in the same form for every kind of ledger."""

    number: int
    hash: bytes
    size_bytes: int
    transactions: Sequence[Transaction]  # the contract's valid ones
    other_transactions: int = 0  # valid, with nothing to replay: configurations, queries
    invalid_transactions: int = 0
    passed_over: Sequence[PassedOver] = ()  # each is also in one of the two counts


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


class UsedIds(Protocol):
    """The ids of all transactions so far. They grow with a ledger, so a bookmark omits them."""

    def __contains__(self, transaction_id: str, /) -> bool: ...

    def update(self, transaction_ids: Iterable[str], /) -> None: ...


class ResumableChain(Chain, Protocol):
    """A Chain whose check can stop, and go on in another process."""

    def height(self) -> int:
        """The number of blocks that the ledger claims to have. Nothing has checked it."""
        ...

    def bookmark(self) -> Bookmark:
        """The place after the last block that was handed out."""
        ...

    def resume(self, bookmark: Bookmark | None, used_ids: UsedIds) -> bool:
        """Go on from a bookmark, or from the first block if there is none. Call it first.

        The blocks before a bookmark are trusted. Returns False if the ledger does not hold the
        bookmark's last block, and the chain is then of no further use.
        """
        ...
