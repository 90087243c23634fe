"""An endorser's own check on the members that a round calls absent.

Endorsers that used a live value would disagree about the result. So this check adds nothing to the
result, and can only refuse the round. The refusal hands the readings to the leader. Otherwise a
member could stop every round by answering the endorsers alone.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Sequence
from contextlib import suppress

from . import records_pb2 as pb
from .books import load_books
from .limits import MAX_READING_BYTES
from .readings import screen_readings
from .refusal import Reason, RefusalError
from .roster import first_unrecorded_slot, load_roster
from .state import State

__all__ = ["Reader", "check_absences", "handed_readings"]

Reader = Callable[[int, Sequence[str]], Sequence[bytes]]  # a slot and members: signed readings

_HANDED = "; their readings: "
_MOST_HANDED_BYTES = 3 * MAX_READING_BYTES  # a refusal travels in gRPC's headers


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
    accepted, refused = screen_readings(answers, slot, roster, unrecorded)
    if names := [roster.member_ids[m] for m in absent if m in accepted and accepted[m].present]:
        unsound, handed, size = {each.position for each in refused}, [], 0
        for position, answer in enumerate(answers):
            if position not in unsound and (size := size + len(answer)) <= _MOST_HANDED_BYTES:
                handed.append(b64encode(answer).decode())
        cause = f"the round leaves out {', '.join(names)}, who answered an endorser"
        raise RefusalError(Reason.WITNESSED, f"{cause}{_HANDED}{','.join(handed)}.")


def handed_readings(refusal: RefusalError) -> tuple[str, list[bytes]]:
    """A witness's refusal in words, and the readings that it hands over. They are not checked."""
    cause, found, handed = refusal.detail.rpartition(_HANDED)
    with suppress(ValueError):
        if found:
            return cause, [b64decode(each) for each in handed.partition(".")[0].split(",") if each]
    return refusal.detail, []
