"""Plugins' series in the aggregator: those shared with neighbours, and the plant's forecast."""

from collections.abc import Sequence

from . import cdc
from .binding import Quality, Value
from .model import Attribute, DataObject, LogicalNode
from .site_model import octet_strings, split_octets

__all__ = ["MAX_SHARED_BYTES", "SHARED", "plant_values", "series_node", "shared_values"]

MAX_SHARED_BYTES = 8192
SHARED = "SerGGIO1.ShrSer.part"

_PLANT = "SerGGIO1.PlntW"
_PLANT_STEPS = 48
_CURVES = ("val", "lo", "hi")


def series_node() -> LogicalNode:
    plant = (
        Attribute("strTm", "Timestamp", "MX"),
        Attribute("stepS", "INT32U", "MX"),
        Attribute("numPts", "INT16U", "MX"),
        *(Attribute(name, "FLOAT32", "MX", count=_PLANT_STEPS) for name in _CURVES),
        Attribute("q", "Quality", "MX"),
    )
    return cdc.logical_node(
        "GGIO",
        octet_strings("ShrSer", MAX_SHARED_BYTES, "Series for the neighbours: JSON, deflated"),
        DataObject(
            "PlntW", "FCS", plant, "The community's expected export in W, with its interval"
        ),
        prefix="Ser",
    )


def shared_values(packed: bytes) -> dict[str, Value]:
    return {SHARED: split_octets(packed, MAX_SHARED_BYTES)}


def plant_values(start_s: int, step_s: int, curves: Sequence[Sequence[float]]) -> dict[str, Value]:
    """The values that show the plant's forecast, by reference within the domain.

    `curves` are the expected, lower and upper powers. If one is empty, the forecast is invalid.
    """
    count = min(_PLANT_STEPS, *map(len, curves))
    values: dict[str, Value] = {
        f"{_PLANT}.strTm": start_s,
        f"{_PLANT}.stepS": step_s,
        f"{_PLANT}.numPts": count,
        f"{_PLANT}.q": Quality.GOOD if count else Quality.INVALID,
    }
    for name, curve in zip(_CURVES, curves, strict=True):
        values[f"{_PLANT}.{name}"] = (*curve[:count], *[0.0] * (_PLANT_STEPS - count))
    return values
