"""How each stage of a transaction fails. Each error is also one that every Ledger may raise."""

from collections.abc import Mapping

from ..ledger import LedgerError, OutcomeUnknownError, UnavailableError

__all__ = [
    "AccessDeniedError",
    "CommitError",
    "CommitStatusError",
    "EndorseError",
    "FabricError",
    "NotOrderingError",
    "PeerUnreachableError",
    "SubmitError",
]


class FabricError(LedgerError):
    """One of Fabric's programs is missing, or failed."""


class PeerUnreachableError(UnavailableError):
    """The peer that was called did not answer, so another may be tried."""


class NotOrderingError(UnavailableError):
    """An orderer delivers no block. The message says why, and has the orderer as its subject."""


class AccessDeniedError(UnavailableError):
    """The channel does not let this identity do that. Nothing was changed."""


class EndorseError(UnavailableError):
    """Too few peers ran the call and agreed. Nothing was changed."""

    def __init__(self, message: str, complaints: Mapping[str, str]) -> None:
        self.complaints = complaints  # by organisation
        causes = "".join(f"; {msp_id}: {cause}" for msp_id, cause in complaints.items())
        super().__init__(message + causes)


class SubmitError(OutcomeUnknownError):
    """No orderer confirmed that it took the transaction, though one may have."""


class CommitStatusError(OutcomeUnknownError):
    """The orderers took the transaction, and no peer has told of its commit in time."""


class CommitError(LedgerError):
    """The transaction is in a block, marked invalid for another cause than a conflict."""
