"""An endorser's own check on the members that a round calls absent.

Endorsers that used a live value would disagree about the result. So this check adds nothing to the
result, and can only refuse the round.
"""

from collections.abc import Callable, Sequence

from . import records_pb2 as pb
from .books import load_books
from .readings import screen_readings
from .refusal import Reason, RefusalError
from .roster import first_unrecorded_slot, load_roster
from .state import State

__all__ = ["Reader", "check_absences"]

Reader = Callable[[int, Sequence[str]], Sequence[bytes]]  # a slot and members: signed readings


def check_absences(state: State, result: pb.RoundResult, reader: Reader) -> None:
    """Refuse the round if a member that it calls absent answers with a usable reading.

    This reads only the records that the round read, so the endorsement is the same without it.
    """
    roster, slot = load_roster(state), result.slot
    absent = [m for m in roster.voters(slot) if roster.is_member(m, slot) and not result.present[m]]
    if not absent:
        return
    before = load_books(state).last_round
    unrecorded = [first_unrecorded_slot(roster, before, member) for member in range(len(roster))]
    answers = reader(slot, [roster.member_ids[member] for member in absent])
    accepted, _ = screen_readings(answers, slot, roster, unrecorded)
    if names := [roster.member_ids[m] for m in absent if m in accepted and accepted[m].present]:
        raise RefusalError(
            Reason.WITNESSED, f"the round leaves out {', '.join(names)}, who answered an endorser"
        )
