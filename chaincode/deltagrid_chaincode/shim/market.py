"""The market's contract, as a handler of Fabric's calls."""

from collections.abc import Sequence

from ..contract import execute
from ..queries import QUERIES, query
from ..refusal import Reason, RefusalError
from ..state import State
from ..witness import Reader, check_absences
from .stream import Reply

__all__ = ["handle"]


def handle(state: State, arguments: Sequence[bytes], reader: Reader | None = None) -> Reply:
    """Answer one call: a query's name and arguments, or a transaction's function and payload.

    With a `reader`, a round is refused if a member that it calls absent answers.
    """
    name, *rest = [argument.decode(errors="replace") for argument in arguments[:4]] or [""]
    if name in QUERIES:
        return Reply(query(state, name, rest))
    if len(arguments) != 2:
        raise RefusalError(
            Reason.NOT_FOUND, f"give a function and its payload, or one of {', '.join(QUERIES)}"
        )
    event = execute(state, name, arguments[1]).event
    if reader and event.HasField("round"):
        check_absences(state, event.round, reader)
    return Reply(event=event.SerializeToString())
