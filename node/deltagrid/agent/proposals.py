"""What plugins would like a load to do. The load's own control decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

__all__ = ["Proposals", "Span", "in_force_w"]


class Span(NamedTuple):
    from_s: float
    until_s: float
    power_w: float


@dataclass
class Proposals:
    """Where spans overlap, the first in its list counts."""

    setpoints: Sequence[Span] = ()
    offer_limits: Sequence[Span] = ()


def in_force_w(spans: Sequence[Span], time_s: float) -> float | None:
    for from_s, until_s, power_w in spans:
        if from_s <= time_s < until_s:
            return max(power_w, 0)
    return None
