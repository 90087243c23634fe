"""Integer units.

Energy is in milliwatt-hours and prices in millionths of the currency per kWh, so their product is
a whole number of 10^-12 currency units ("pico") and money is never rounded.
"""

from typing import NamedTuple

__all__ = [
    "MICRO_PER_UNIT",
    "MILLIWH_PER_KWH",
    "MILLIWH_PER_WH",
    "PICO_PER_UNIT",
    "PriceInterval",
    "decimal_text",
    "milliwh_from_watts",
    "watts_from_milliwh",
]

MILLIWH_PER_WH = 10**3
MILLIWH_PER_KWH = 10**6
MICRO_PER_UNIT = 10**6
PICO_PER_UNIT = MICRO_PER_UNIT * MILLIWH_PER_KWH


class PriceInterval(NamedTuple):
    """The grid's prices from `first_slot` up to, but not including, `end_slot`."""

    first_slot: int
    end_slot: int
    buy_micro_per_kwh: int
    sell_micro_per_kwh: int


def milliwh_from_watts(power_w: int, seconds: int) -> int:
    """Energy of a steady power, rounded down."""
    return power_w * seconds * MILLIWH_PER_WH // 3600


def watts_from_milliwh(energy_milliwh: int, seconds: int) -> int:
    """Mean power of an energy, rounded down."""
    return energy_milliwh * 3600 // (seconds * MILLIWH_PER_WH)


def decimal_text(amount: int, per_unit: int) -> str:
    """Write `amount / per_unit` exactly; `per_unit` is a power of ten."""
    whole, fraction = divmod(abs(amount), per_unit)
    return f"{'-' if amount < 0 else ''}{whole}.{fraction:0{len(str(per_unit)) - 1}d}"
