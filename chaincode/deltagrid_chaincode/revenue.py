"""What the plant delivered in a settled slot, and who has earned what by it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from . import records_pb2 as pb
from .books import BilledSlot, money_bytes
from .commitments import call_at, committed_at
from .dispatch import bid_line
from .rules import apportion
from .standing import Standings
from .units import MILLIWH_PER_KWH, PICO_PER_UNIT, decimal_text, milliwh_from_watts

__all__ = ["PlantSlot", "Share", "settle_plant"]


@dataclass(slots=True)
class Share:
    """What a member did for the plant, and what it earned. This is paid apart from its bill."""

    delivered_milliwh: int = 0
    band_pico: int = 0
    call_pico: int = 0

    @property
    def revenue_pico(self) -> int:
        return self.band_pico + self.call_pico

    def add(self, other: "Share") -> None:
        self.delivered_milliwh += other.delivered_milliwh
        self.band_pico += other.band_pico
        self.call_pico += other.call_pico

    def as_text(self) -> dict[str, str]:
        """The share as exact decimals, in the currency and in kWh."""
        return {
            "revenue": decimal_text(self.revenue_pico, PICO_PER_UNIT),
            "band_revenue": decimal_text(self.band_pico, PICO_PER_UNIT),
            "call_revenue": decimal_text(self.call_pico, PICO_PER_UNIT),
            "delivered_kwh": decimal_text(self.delivered_milliwh, MILLIWH_PER_KWH),
        }

    @classmethod
    def from_record(cls, record: pb.PlantAccount) -> Self:
        band_pico, call_pico = map(int.from_bytes, (record.band_pico, record.call_pico))
        return cls(record.delivered_milliwh, band_pico, call_pico)

    def to_record(self) -> pb.PlantAccount:
        return pb.PlantAccount(
            delivered_milliwh=self.delivered_milliwh,
            band_pico=money_bytes(self.band_pico),
            call_pico=money_bytes(self.call_pico),
        )


class PlantSlot(NamedTuple):
    """A settled slot in which the plant had a commitment."""

    slot: int
    export_milliwh: int  # of all members together
    schedule: pb.Commitment | None
    band: pb.Commitment | None
    call: pb.Commitment | None
    held_milliwh: int  # the band that was ready, times the slot's length
    asked_milliwh: int  # of the batteries, in either direction
    delivered_milliwh: int
    shares: Mapping[int, Share]

    @property
    def revenue_pico(self) -> int:
        band_pico = self.held_milliwh * self.band.price_micro if self.band else 0
        return band_pico + (self.delivered_milliwh * self.call.price_micro if self.call else 0)


def settle_plant(
    billed: BilledSlot,
    commitments: Sequence[pb.Commitment],
    dispatches: Sequence[pb.Dispatch],
    slot_seconds: int,
    standings: Standings | None = None,
) -> PlantSlot | None:
    """Work out what the plant earned in a settled slot; None if it had no commitment then.

    A call pays for what the members' own meters show. A band pays for the power that was ready.
    From format 3, the `standings` remember a failed call; before, it counts for its own slot only.
    """
    slot, nets = billed.slot, dict(zip(billed.members, billed.net_milliwh, strict=True))
    schedule = committed_at(commitments, slot, pb.PRODUCT_SCHEDULE)
    band, call = committed_at(commitments, slot, pb.PRODUCT_BAND), call_at(commitments, slot)
    if not (schedule or band or call):
        return None
    dispatch = next((d for d in dispatches if d.first_slot <= slot < d.end_slot), pb.Dispatch())
    parts = [part for part in dispatch.parts if part.member in nets]
    shares = {part.member: Share() for part in parts}
    ready, asked_milliwh = [], 0
    for part in parts:
        share, asked = shares[part.member], 0
        if call and _serves(dispatch, call, slot):
            asked = milliwh_from_watts(abs(part.asked_w), slot_seconds)
            moved = nets[part.member] - milliwh_from_watts(part.usual_export_w, slot_seconds)
            share.delivered_milliwh = max(min(moved if part.asked_w > 0 else -moved, asked), 0)
            share.call_pico = share.delivered_milliwh * call.price_micro
            if standings:
                standings.judge(part, slot, moved)
        asked_milliwh += asked
        failed = (
            standings.has_failed(part.member) if standings else 2 * share.delivered_milliwh < asked
        )
        if not failed:
            ready.append(part)
    held_milliwh = _share_band(band, ready, shares, slot_seconds) if band else 0
    delivered_milliwh = sum(share.delivered_milliwh for share in shares.values())
    energies = held_milliwh, asked_milliwh, delivered_milliwh
    return PlantSlot(slot, sum(nets.values()), schedule, band, call, *energies, shares)


def _serves(dispatch: pb.Dispatch, call: pb.Commitment, slot: int) -> bool:
    """Whether the dispatch was made for this call. Orders for a replaced call earn nothing."""
    served = dispatch.call
    same_terms = (call.product, call.power_w) == (served.product, served.power_w)
    return same_terms and slot < served.end_slot


def _share_band(
    band: pb.Commitment, parts: Sequence[pb.Part], shares: Mapping[int, Share], slot_seconds: int
) -> int:
    """Share a band's revenue among the members, and return the energy that was held ready.

    Power counts only if a call at the band's terms could have used it.
    """
    ups, downs = (
        [milliwh_from_watts(bid_line(bid).at(band.call_price_micro), slot_seconds) for bid in bids]
        for bids in ([part.up for part in parts], [part.down for part in parts])
    )
    held_milliwh = min(milliwh_from_watts(band.power_w, slot_seconds), sum(ups), sum(downs))
    claims = [(up + down) * band.price_micro for up, down in zip(ups, downs, strict=True)]
    for part, pico in zip(parts, apportion(held_milliwh * band.price_micro, claims), strict=True):
        shares[part.member].band_pico = pico
    return held_milliwh
