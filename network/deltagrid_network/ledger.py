"""What a node needs from a ledger, whichever kind it is."""

from typing import NamedTuple, Protocol

from deltagrid_chaincode import records_pb2 as pb

__all__ = [
    "Committed",
    "ConflictError",
    "Ledger",
    "LedgerError",
    "NotALedgerError",
    "OutcomeUnknownError",
    "UnavailableError",
]


class LedgerError(Exception):
    """The ledger failed. When the contract says no, the error is its own RefusalError."""


class NotALedgerError(LedgerError):
    """A path holds nothing that can be read as a ledger."""


class UnavailableError(LedgerError):
    """The ledger could not be reached, and nothing was changed."""


class ConflictError(LedgerError):
    """Something that the transaction read had changed when it came to commit. It had no effect."""


class OutcomeUnknownError(LedgerError):
    """The transaction was handed over and may yet commit; its event will tell."""


class Committed(NamedTuple):
    """A valid transaction's event. `block` is the checkpoint from which `events` resumes."""

    block: int
    event: pb.Event


class Ledger(Protocol):
    """What a node can do with a ledger.

    It is safe to share between threads. Any call may raise UnavailableError.
    """

    def submit(self, function: str, payload: bytes) -> Committed:
        """Run a transaction and wait for its commit.

        Raises RefusalError, ConflictError or OutcomeUnknownError. Sending a payload again is safe:
        the contract applies none twice.
        """
        ...

    def evaluate(self, name: str, *arguments: str) -> bytes:
        """Answer one of the contract's queries, in JSON. Raises RefusalError."""
        ...

    def events(self, after_block: int, wait_s: float = 0) -> list[Committed]:
        """The next events after a block, in order; if there are none, wait this long for one."""
        ...

    def height(self) -> int:
        """The number of blocks, which count from 0."""
        ...

    def close(self) -> None: ...
