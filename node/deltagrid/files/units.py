"""Units of power and energy, as the ends of columns' names give them."""

from typing import Literal, NamedTuple

__all__ = ["UNITS", "Unit", "split_unit"]


class Unit(NamedTuple):
    """What a column measures, and the size of its unit."""

    kind: Literal["power", "energy", "counter"]
    micro: int  # microwatts or microwatt-hours in one


# Longer endings come first, since `total_kwh` also ends in `kwh`.
UNITS = {
    **{
        f"{word}_{name}": Unit("counter", micro)
        for word in ("total", "counter", "cumulative")
        for name, micro in (("kwh", 10**9), ("wh", 10**6))
    },
    "kw": Unit("power", 10**9),
    "w": Unit("power", 10**6),
    "kwh": Unit("energy", 10**9),
    "wh": Unit("energy", 10**6),
}


def split_unit(key: str) -> tuple[str, Unit | None]:
    """A heading's key without its unit, and the unit."""
    for ending, unit in UNITS.items():
        if key.endswith("_" + ending):
            return key[: -len(ending) - 1], unit
    return key, None
