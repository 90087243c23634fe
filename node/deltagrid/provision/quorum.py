"""Whether the orderers could go on after a change to them.

Only a quorum can undo a change, so one that leaves no quorum would stop the community for good.
"""

import time
from collections.abc import Callable, Sequence

from deltagrid_network.fabric.channel import longest_election_s, ordering_quorum
from deltagrid_network.fabric.identities import Signer
from deltagrid_network.fabric.membership import Membership, answering_orderers
from deltagrid_network.fabric.orderers import ordering
from deltagrid_network.fabric.organisations import Organisation

from ..model.errors import InputError

__all__ = ["await_departure", "check_quorum", "quorum_warnings"]

_SURVIVES_A_LIAR = 4  # SmartBFT orderers
_LEAST = {"raft": 1, "smartbft": 2}
_START_S, _CATCH_UP_S, _DEPARTURE_S = 10, 15, 20
_TAKE_AWAY = "`network change-member {} --no-orderer`"


def check_quorum(
    channel: Membership, after: Sequence[Organisation], signer: Signer, height: int, *, now: bool
) -> None:
    """Raise InputError unless the orderers among `after` would have a quorum.

    `height` is that of the home's peer. `now` is for the moment of submitting, when an orderer that
    the quorum needs must have started.
    """
    consensus, olds = channel.terms.consensus, channel.orderers
    news = [o for o in after if o.orderer]
    kept = [o for o in news if o.orderer in (old.orderer for old in olds)]
    if len(kept) == len(olds) == len(news):
        return
    if len(news) < (least := _LEAST[consensus]):
        raise InputError(
            f"that would leave {len(news)} orderers, and {consensus} needs {least}; "
            "first give another home one"
        )
    needed = ordering_quorum(consensus, len(news))
    running = _keeping_up(channel, signer, height, kept, min(needed, len(kept)))
    if consensus == "smartbft" and len(news) < _SURVIVES_A_LIAR:
        _check_no_working_orderer_leaves(after, list(ordering(olds, signer)))
    count = sum(o.msp_id in running for o in kept)
    if count >= needed:
        return
    # With so few orderers, no change can keep a quorum without the one that it brings or moves.
    awaited = [o for o in news if o not in kept]
    if consensus == "raft" and len(news) <= 2 and count + len(awaited) >= needed:
        if now and not _comes_true(lambda: answering_orderers(awaited), _START_S):
            raise InputError(
                f"ordering would depend on the orderer at {awaited[0].addresses[-1]}, which does "
                "not answer there; start it first"
            )
        return
    idle = [o.msp_id for o in kept if o.msp_id not in running]
    advice = (
        f"; start {idle[0]}'s, or take it away with {_TAKE_AWAY.format(idle[0])}" if idle else ""
    )
    raise InputError(
        f"that would break the quorum: {needed} of {len(news)} orderers would be "
        f"needed, and only {count} of them order now{advice}"
    )


def await_departure(leaving: Sequence[Organisation], signer: Signer) -> None:
    """Give Raft orderers that the channel no longer lists the time to stand down by themselves.

    Raft drops one in a step of its own after the block, and may need its vote for that.
    """
    _comes_true(lambda: not ordering(leaving, signer), _DEPARTURE_S)


def quorum_warnings(channel: Membership, after: Sequence[Organisation]) -> list[str]:
    """What a change to the number of orderers costs in safety."""
    consensus, count = channel.terms.consensus, sum(1 for o in after if o.orderer)
    if count == len(channel.orderers):
        return []
    lines = []
    if consensus == "smartbft" and count < _SURVIVES_A_LIAR:
        lines.append(f"Until there are {_SURVIVES_A_LIAR} orderers, one that lies is not survived.")
    if ordering_quorum(consensus, count) == count:
        lines.append("Trading stops whenever any orderer is off, so add more of them soon.")
    return lines


def _keeping_up(
    channel: Membership, signer: Signer, height: int, kept: Sequence[Organisation], wanted: int
) -> list[str]:
    """Those that reach this height. A SmartBFT orderer that is cut off still delivers its last.

    It waits a while for `wanted` of the `kept`, since none delivers while Raft chooses a leader.
    """
    running: list[str] = []

    def are_enough() -> bool:
        running[:] = [n for n, at in ordering(channel.orderers, signer).items() if at >= height]
        return sum(o.msp_id in running for o in kept) >= wanted

    if not _comes_true(are_enough, _CATCH_UP_S) and channel.terms.consensus == "raft":
        answering = answering_orderers(channel.orderers)
        if len(answering) >= channel.quorum and sum(o.msp_id in answering for o in kept) >= wanted:
            _comes_true(are_enough, longest_election_s(len(answering)))
    return running


def _comes_true(condition: Callable[[], object], timeout_s: float) -> bool:
    deadline_s = time.monotonic() + timeout_s
    while not (answer := condition()) and time.monotonic() < deadline_s:
        time.sleep(0.3)
    return bool(answer)


def _check_no_working_orderer_leaves(after: Sequence[Organisation], running: list[str]) -> None:
    """Removing a member must not cost SmartBFT its purpose as a side effect."""
    if leavers := sorted(set(running) - {o.msp_id for o in after}):
        raise InputError(
            f"that would leave {sum(1 for o in after if o.orderer)} orderers, and smartbft needs "
            f"{_SURVIVES_A_LIAR} to survive one that lies; first give another home one, or do "
            f"without by {_TAKE_AWAY.format(leavers[0])}"
        )
