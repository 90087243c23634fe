"""The grid operator's set-points for the plant, as a lab's command line gives them."""

import math
from typing import NamedTuple

from ..files.scenario import Scenario
from ..model.errors import InputError
from .outages import parse_span

__all__ = ["OperatorCall", "parse_set_point"]


class OperatorCall(NamedTuple):
    """The power that the operator asks the plant to export, and the slots for which it holds."""

    export_w: float
    first_slot: int
    end_slot: int


def parse_set_point(text: str, scenario: Scenario) -> OperatorCall:
    """Read `KW@HH:MM-HH:MM`. A negative power asks the plant to import."""
    try:
        power, first_slot, end_slot = parse_span(text, scenario, "KW")
        if not math.isfinite(export_kw := _number(power)) or abs(export_kw) > 1e6:
            raise InputError(f"{power!r} is not a power in kW")
        seconds = scenario.community.market.slot_seconds
        if (end_slot - first_slot) * seconds > 86_400:
            raise InputError("a set-point holds for a day at most")
        if first_slot <= scenario.first_slot:
            raise InputError("it must start after the first slot, when the plant is known")
    except InputError as error:
        raise InputError(f"--set-point {text}: {error}") from None
    return OperatorCall(export_kw * 1000, first_slot, end_slot)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
