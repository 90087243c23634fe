"""The contract's one way in. Every transaction carries the signatures that authorise it."""

from . import records_pb2 as pb
from .commitments import post_commitments
from .governance import apply_change, found
from .limits import MAX_TRANSACTION_BYTES
from .prices import post_prices
from .refusal import Reason, RefusalError
from .rounds import Outcome, run_round
from .signing import Kind, decode
from .state import State

__all__ = ["Outcome", "execute"]


def execute(state: State, function: str, payload: bytes) -> Outcome:
    """Run `charter`, `change`, `prices`, `commitments` or `round`. A refusal writes nothing."""
    if len(payload) > MAX_TRANSACTION_BYTES:
        raise RefusalError(
            Reason.OVERSIZED, f"a transaction holds at most {MAX_TRANSACTION_BYTES} bytes"
        )
    signed = decode(pb.Signed, payload)
    match function:
        case Kind.ROUND:
            return run_round(state, signed)
        case Kind.PRICES:
            return Outcome(post_prices(state, signed))
        case Kind.PLANT:
            return Outcome(post_commitments(state, signed))
        case Kind.CHANGE:
            event, corrections = apply_change(state, signed)
            return Outcome(event, corrections=corrections)
        case Kind.CHARTER:
            return Outcome(found(state, signed))
    raise RefusalError(Reason.NOT_FOUND, f"the contract has no function {function[:64]!r}")
