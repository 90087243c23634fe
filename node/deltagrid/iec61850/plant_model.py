"""The community as one plant, in an aggregator: what an operator reads, and what it may set."""

from collections.abc import Sequence

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import call_at, committed_at
from deltagrid_chaincode.dispatch import offer_curve
from deltagrid_chaincode.units import MICRO_PER_UNIT

from . import cdc
from .binding import Quality, Value
from .model import Attribute, DataObject, LogicalNode

__all__ = [
    "CURVE",
    "DURATION",
    "MEASURED",
    "PLANT",
    "PRICE",
    "RELEASE",
    "SET_POINT",
    "USUAL_DURATION_S",
    "plant_node",
    "plant_node_values",
]

PLANT = "PlntDWGC1"
SET_POINT, RELEASE, CURVE = (f"{PLANT}.{name}" for name in ("WSpt", "SptRel", "OfrCrv"))
DURATION, PRICE = f"{PLANT}.RvrtTms.setVal", f"{PLANT}.SptPrc.setMag.f"
USUAL_DURATION_S = 900

# A data object, its name for people, and its description.
MEASURED = (
    ("TotW", "export_w", "Metered in the slot before the last round"),
    ("BasW", "usual_export_w", "What it would export with no call"),
    ("ReqW", "ordered_export_w", "What the last round's orders should give"),
    ("WMin", "least_export_w", "The least that it offers"),
    ("WMax", "most_export_w", "The most that it offers"),
    ("SchdW", "scheduled_export_w", "What it has bid for the present"),
    ("RsvW", "band_w", "The reserve band that it has sold"),
)

_CURVE_POINTS = 48


def plant_node() -> LogicalNode:
    curve = (
        Attribute("numPts", "INT16U", "MX"),
        *(Attribute(name, "FLOAT32", "MX", count=_CURVE_POINTS) for name in ("xVal", "yVal")),
    )
    return cdc.logical_node(
        "DWGC",
        *(cdc.mv(name, cdc.WATT, description=text) for name, _, text in MEASURED),
        DataObject(
            "OfrCrv", "OFR", curve, "Exports in W, and the price from which each is offered"
        ),
        cdc.apc("WSpt", cdc.WATT, description="The export that the operator wants"),
        cdc.ing("RvrtTms", USUAL_DURATION_S, description="Seconds for which a set-point holds"),
        cdc.asg(
            "SptPrc", -1, description="Pay for a kWh moved; negative for the plant's own price"
        ),
        cdc.spc("SptRel", description="True ends the set-point"),
        prefix="Plnt",
        description="The community as one plant; positive power is exported",
    )


def plant_node_values(
    dispatch: pb.Dispatch, commitments: Sequence[pb.Commitment], slot: int, time_s: float
) -> dict[str, Value]:
    """The values of the plant's logical node, by reference within the domain.

    What is not known, or comes from a round that has lapsed, is marked invalid.
    """
    curve = offer_curve(dispatch) if dispatch.parts and slot < dispatch.end_slot else []
    schedule = committed_at(commitments, slot, pb.PRODUCT_SCHEDULE)
    band, call = committed_at(commitments, slot, pb.PRODUCT_BAND), call_at(commitments, slot)
    metered_w = dispatch.metered_export_w if dispatch.HasField("metered_export_w") else None
    ordered_w = dispatch.usual_export_w + sum(part.asked_w for part in dispatch.parts)
    powers_w: dict[str, int | None] = {
        "SchdW.mag": schedule.power_w if schedule else None,
        "RsvW.mag": band.power_w if band else 0,
        "WSpt.mxVal": call.power_w if call and call.product == pb.PRODUCT_SET_POINT else None,
        "TotW.mag": metered_w if curve else None,
        "BasW.mag": dispatch.usual_export_w if curve else None,
        "ReqW.mag": ordered_w if curve else None,
        "WMin.mag": curve[0][0] if curve else None,
        "WMax.mag": curve[-1][0] if curve else None,
    }
    values: dict[str, Value] = {}
    for holder, power_w in powers_w.items():
        data = f"{PLANT}.{holder.partition('.')[0]}"
        values[f"{PLANT}.{holder}.f"] = float(power_w or 0)
        values[f"{data}.q"] = Quality.INVALID if power_w is None else Quality.GOOD
        values[f"{data}.t"] = time_s
    if len(curve) > _CURVE_POINTS:
        curve = [curve[i * (len(curve) - 1) // (_CURVE_POINTS - 1)] for i in range(_CURVE_POINTS)]
    padding = [0.0] * (_CURVE_POINTS - len(curve))
    return values | {
        f"{CURVE}.numPts": len(curve),
        f"{CURVE}.xVal": (*(float(export_w) for export_w, _ in curve), *padding),
        f"{CURVE}.yVal": (*(price / MICRO_PER_UNIT for _, price in curve), *padding),
    }
