"""What the plant promised, delivered and earned in a period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.commitments import product_name
from deltagrid_chaincode.revenue import Share
from deltagrid_chaincode.roster import Roster
from deltagrid_chaincode.units import (
    MICRO_PER_UNIT,
    MILLIWH_PER_KWH,
    PICO_PER_UNIT,
    decimal_text,
    milliwh_from_watts,
)

from ..index.plant import PlantRow
from .figures import slot_text

__all__ = ["Call", "MemberShare", "PlantStatement", "plant_series", "plant_statement"]


@dataclass(frozen=True)
class MemberShare:
    """What one member delivered and earned for the plant, in exact decimals."""

    member: str
    revenue: str
    band_revenue: str
    call_revenue: str
    delivered_kwh: str


@dataclass(frozen=True)
class Call:
    """A call that the plant had to serve.

    `export_kw` is the plant's mean export. `asked_kwh` is what the batteries were ordered to move.
    """

    product: str
    start: str
    until: str
    power_kw: float
    export_kw: float
    price_per_kwh: str
    asked_kwh: str
    delivered_kwh: str


@dataclass(frozen=True)
class PlantStatement:
    """The plant's energy and revenue in a period, in exact decimals.

    The revenue comes from the commitments, and the members' shares sum to it. `imbalance_kwh` is
    how far the export was from the schedule, summed over the slots.
    """

    revenue: str
    band_revenue: str
    call_revenue: str
    band_sold_kw_h: str
    band_held_kw_h: str
    delivered_kwh: str
    scheduled_kwh: str
    exported_kwh: str
    imbalance_kwh: str
    members: list[MemberShare]
    calls: list[Call]


def plant_statement(
    roster: Roster, rows: Sequence[PlantRow], shares: Mapping[int, Share]
) -> PlantStatement:
    seconds = roster.slot_seconds
    band_pico = sum(row.held_milliwh * row.band_price_micro for row in rows)
    call_pico = sum(row.delivered_milliwh * row.call_price_micro for row in rows)
    scheduled = [
        (milliwh_from_watts(row.schedule_w, seconds), row.export_milliwh)
        for row in rows
        if row.schedule_w is not None
    ]
    return PlantStatement(
        revenue=decimal_text(band_pico + call_pico, PICO_PER_UNIT),
        band_revenue=decimal_text(band_pico, PICO_PER_UNIT),
        call_revenue=decimal_text(call_pico, PICO_PER_UNIT),
        band_sold_kw_h=_kwh(sum(milliwh_from_watts(row.band_w, seconds) for row in rows)),
        band_held_kw_h=_kwh(sum(row.held_milliwh for row in rows)),
        delivered_kwh=_kwh(sum(row.delivered_milliwh for row in rows)),
        scheduled_kwh=_kwh(sum(promised for promised, _ in scheduled)),
        exported_kwh=_kwh(sum(exported for _, exported in scheduled)),
        imbalance_kwh=_kwh(sum(abs(promised - exported) for promised, exported in scheduled)),
        members=[
            MemberShare(roster.member_ids[member], **share.as_text())
            for member, share in sorted(shares.items())
            if share != Share()
        ],
        calls=list(_calls(roster, rows)),
    )


def plant_series(
    rows: Sequence[PlantRow], slots: range, slot_seconds: int
) -> dict[str, list[float | None]]:
    """The plant's export, schedule and calls in kW for each slot, by their titles in a chart."""
    titles = "Exported", "Scheduled", "Reserve called", "Set-point"
    series: dict[str, list[float | None]] = {title: [None] * len(slots) for title in titles}
    for row in rows:
        calls_w = (
            row.call_w if row.call_product == product else None
            for product in (pb.PRODUCT_ACTIVATION, pb.PRODUCT_SET_POINT)
        )
        powers_w = row.export_milliwh * 3.6 / slot_seconds, row.schedule_w, *calls_w
        for values, power_w in zip(series.values(), powers_w, strict=True):
            if power_w is not None and row.slot in slots:
                values[row.slot - slots.start] = power_w / 1000
    return series if rows else {}


def _calls(roster: Roster, rows: Sequence[PlantRow]) -> Iterator[Call]:
    """Group the rows into calls. Consecutive slots on the same terms are one call."""
    called = enumerate(row for row in rows if row.call_product)
    for (_, product, power_w, price), group in groupby(
        called, lambda e: (e[1].slot - e[0], e[1].call_product, e[1].call_w, e[1].call_price_micro)
    ):
        run = [row for _, row in group]
        hours = len(run) * roster.slot_seconds / 3600
        yield Call(
            product_name(product),
            slot_text(roster, run[0].slot),
            slot_text(roster, run[-1].slot + 1),
            power_w / 1000,
            round(sum(row.export_milliwh for row in run) / MILLIWH_PER_KWH / hours, 6),
            decimal_text(price, MICRO_PER_UNIT),
            _kwh(sum(row.asked_milliwh for row in run)),
            _kwh(sum(row.delivered_milliwh for row in run)),
        )


def _kwh(energy_milliwh: int) -> str:
    return decimal_text(energy_milliwh, MILLIWH_PER_KWH)
