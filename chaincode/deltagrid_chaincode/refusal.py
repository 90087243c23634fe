"""The reasons for which the contract refuses a transaction, a query or a reading."""

from enum import StrEnum

__all__ = ["Reason", "RefusalError", "explain"]


class Reason(StrEnum):
    """Why something was refused.

    Rounds store these names, so they never change. The wording in `explain` may change.
    """

    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    UNSUPPORTED_VERSION = "unsupported-version"
    FOREIGN = "foreign-community"
    NOT_A_MEMBER = "not-a-member"
    FORGED = "forged"
    REPLAYED = "replayed"
    FUTURE_DATED = "future-dated"
    GAP = "gap"
    UNAUTHORISED = "unauthorised"
    NO_QUORUM = "no-quorum"
    SLOT_TAKEN = "slot-taken"
    ALREADY_SETTLED = "already-settled"
    NOT_ALLOWED = "not-allowed"
    NOT_FOUND = "not-found"
    WITNESSED = "witnessed"


_EXPLANATIONS = {
    Reason.MALFORMED: "it is not a well-formed record",
    Reason.OVERSIZED: "it holds more bytes, slots or power than the contract allows",
    Reason.UNSUPPORTED_VERSION: "its format version is not one that this contract reads",
    Reason.FOREIGN: "it was made for another community",
    Reason.NOT_A_MEMBER: "it names nobody who is a member at that time",
    Reason.FORGED: "its signature does not match the member's key",
    Reason.REPLAYED: "the ledger already holds everything in it",
    Reason.FUTURE_DATED: "it speaks of a slot that the majority has not reached",
    Reason.GAP: "it starts after the member's first unrecorded slot",
}


def explain(reason: Reason) -> str:
    return _EXPLANATIONS.get(reason, reason.value)


class RefusalError(Exception):
    """The contract refused a transaction or query; nothing was changed."""

    def __init__(self, reason: Reason, detail: str = "") -> None:
        self.reason = reason
        self.detail = detail or explain(reason)
        super().__init__(f"{reason}: {self.detail}")
