"""The six states of a backup site, and the rules that lead from one to the next."""

from typing import NamedTuple

from deltagrid.model.backup import State

__all__ = ["Situation", "Thresholds", "next_state"]


class Thresholds(NamedTuple):
    """The levels of the sun's power at which the state changes, in rising order."""

    lower_w: float
    middle_w: float
    upper_w: float


class Situation(NamedTuple):
    """The facts from which the next state is chosen."""

    is_outage: bool
    is_peak: bool
    period_changed: bool
    is_low: bool  # the battery is down to its reserve
    is_full: bool
    sun_w: float
    mean_sun_w: float
    may_island: bool  # false also ends an island


def next_state(state: State, now: Situation, thresholds: Thresholds) -> State:
    """Give the state that the site should be in now.

    The rules are applied until the state stops changing, so a passing state moves no switch.
    """
    if now.is_outage:
        return State.BACKUP
    if state is State.BACKUP or now.period_changed:
        state = State.TRANSITION
    while (following := _follow(state, now, thresholds)) is not state:
        state = following
    return state


def _follow(state: State, now: Situation, thresholds: Thresholds) -> State:
    lower_w, middle_w, upper_w = thresholds
    match state:
        case State.TRANSITION if not now.is_peak:
            return State.IDLE if now.is_full else state
        case State.TRANSITION if now.is_low:
            return State.IDLE
        case State.TRANSITION:
            return State.ISLAND if now.may_island and now.sun_w >= middle_w else State.DISCHARGE
        case State.DISCHARGE if now.is_low or (now.may_island and now.sun_w > upper_w):
            return State.TRANSITION
        case State.ISLAND | State.CLOUD if now.is_low or not now.may_island:
            return State.TRANSITION
        case State.ISLAND if now.sun_w < lower_w:
            return State.CLOUD
        case State.CLOUD if now.sun_w > middle_w:
            return State.ISLAND
        case State.CLOUD if now.mean_sun_w < middle_w:  # Tradacete's table misprints this as >
            return State.TRANSITION
    return state
