"""The plant's part of a round: what it is asked, what it delivered, and who has earned what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from . import records_pb2 as pb
from .books import BilledSlot, money_bytes
from .commitments import call_at, committed_at, load_commitments
from .dispatch import dispatch_call, share_batteries
from .rules import apportion
from .state import State
from .units import (
    MILLIWH_PER_KWH,
    PICO_PER_UNIT,
    decimal_text,
    milliwh_from_watts,
    watts_from_milliwh,
)

__all__ = ["PLANT_KEY", "PlantSlot", "Share", "load_plant", "run_plant"]

PLANT_KEY = "plant/books"

_WAITING_PREFIX = "plant/waiting/"


@dataclass(slots=True)
class Share:
    """What a member did for the plant, and earned by it. It is paid apart from its bill."""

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
        """Exact decimals, in the currency and in kWh."""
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


def load_plant(state: State) -> pb.PlantBooks:
    return pb.PlantBooks.FromString(state.get(PLANT_KEY) or b"")


def run_plant(
    state: State,
    result: pb.RoundResult,
    balances_milliwh: Mapping[int, int],
    offers: Mapping[int, pb.BatteryOffer],
    billed: Sequence[BilledSlot],
    slot_seconds: int,
) -> list[PlantSlot]:
    """Add the batteries' orders to a round's result, and account for the slots that it settled."""
    books, commitments = load_plant(state), load_commitments(state).open
    before = books.SerializeToString()
    dispatches = _take_dispatches(state, books, result, commitments)
    settled = [
        entry
        for each in (billed if commitments else ())
        if not each.late and (entry := _settle(each, commitments, dispatches, slot_seconds))
    ]
    _post_shares(books, settled)
    books.ClearField("dispatch")
    dispatch = _order(
        result, balances_milliwh, offers, call_at(commitments, result.slot), slot_seconds
    )
    if dispatch.parts or dispatch.HasField("call"):
        if billed and billed[-1].slot == result.slot - 1:
            dispatch.metered_export_w = watts_from_milliwh(
                sum(billed[-1].net_milliwh), slot_seconds
            )
        books.dispatch.CopyFrom(dispatch)
    if (after := books.SerializeToString()) != before:
        if after:
            state.put(PLANT_KEY, after)
        else:
            state.delete(PLANT_KEY)
    return settled


def _order(
    result: pb.RoundResult,
    balances_milliwh: Mapping[int, int],
    offers: Mapping[int, pb.BatteryOffer],
    call: pb.Commitment | None,
    slot_seconds: int,
) -> pb.Dispatch:
    """Batteries have what the heaters leave. A call comes on top of that."""
    surplus_w = watts_from_milliwh(sum(balances_milliwh.values()), slot_seconds) - sum(
        result.order_w
    )
    orders_w = share_batteries(surplus_w, offers)
    dispatch = pb.Dispatch(
        first_slot=result.slot,
        end_slot=min(result.orders_end_slot, 2**32 - 1),
        call=call,
        usual_export_w=surplus_w - sum(orders_w.values()),
    )
    for member, offer in offers.items():
        if offer.HasField("up") or offer.HasField("down"):
            order_w = orders_w[member]
            balance_w = watts_from_milliwh(balances_milliwh[member], slot_seconds)
            usual_w = balance_w - result.order_w[member] - order_w
            part = dispatch.parts.add(member=member, usual_export_w=usual_w)
            for bid, moved, shift_w in (
                (offer.up, part.up, order_w),
                (offer.down, part.down, -order_w),
            ):
                if bid.rise_micro_per_kwh:
                    moved.CopyFrom(bid)
                    moved.most_w = max(bid.most_w + shift_w, 0)
    if call:
        dispatch_call(dispatch)
        result.call_end_slot = call.end_slot
        for part in dispatch.parts:
            orders_w[part.member] -= part.asked_w
    if any(orders_w.values()):
        result.battery_order_w.extend(
            orders_w.get(member, 0) for member in range(len(result.order_w))
        )
    result.had_offers |= any(offer.charge_w for offer in offers.values())
    result.had_discharge_offers = any(offer.discharge_w for offer in offers.values())
    return dispatch


def _take_dispatches(
    state: State, books: pb.PlantBooks, result: pb.RoundResult, commitments: Sequence[pb.Commitment]
) -> list[pb.Dispatch]:
    """Those that the newly settled slots may fall in. Each is stored until its last has settled."""
    dispatches, settled_end = [], result.first_unsettled_slot
    waiting = state.scan(_WAITING_PREFIX, _waiting_key(settled_end)) if books.waiting else ()
    for key, value in waiting:
        dispatches.append(dispatch := pb.Dispatch.FromString(value))
        if dispatch.end_slot <= settled_end:
            state.delete(key)
            books.waiting -= 1
    if books.HasField("dispatch"):
        dispatches.append(ended := pb.Dispatch.FromString(books.dispatch.SerializeToString()))
        ended.end_slot = min(ended.end_slot, result.slot)
        if ended.end_slot > settled_end and any(
            each.first_slot < ended.end_slot and each.end_slot > settled_end for each in commitments
        ):
            state.put(_waiting_key(ended.first_slot), ended.SerializeToString())
            books.waiting += 1
    return dispatches


def _waiting_key(first_slot: int) -> str:
    return f"{_WAITING_PREFIX}{first_slot:010d}"


def _settle(
    billed: BilledSlot,
    commitments: Sequence[pb.Commitment],
    dispatches: Sequence[pb.Dispatch],
    slot_seconds: int,
) -> PlantSlot | None:
    """A band earns for what was ready, and a call for what the members' own meters show."""
    slot, nets = billed.slot, dict(zip(billed.members, billed.net_milliwh, strict=True))
    schedule = committed_at(commitments, slot, pb.PRODUCT_SCHEDULE)
    band, call = committed_at(commitments, slot, pb.PRODUCT_BAND), call_at(commitments, slot)
    if not (schedule or band or call):
        return None
    dispatch = next((d for d in dispatches if d.first_slot <= slot < d.end_slot), pb.Dispatch())
    parts = [part for part in dispatch.parts if part.member in nets]
    shares = {part.member: Share() for part in parts}
    held_milliwh = asked_milliwh = 0
    if band:
        ups, downs = (
            [milliwh_from_watts(bid.most_w, slot_seconds) for bid in bids]
            for bids in ([part.up for part in parts], [part.down for part in parts])
        )
        held_milliwh = min(milliwh_from_watts(band.power_w, slot_seconds), sum(ups), sum(downs))
        claims = [(up + down) * band.price_micro for up, down in zip(ups, downs, strict=True)]
        for share, pico in zip(
            shares.values(), apportion(held_milliwh * band.price_micro, claims), strict=True
        ):
            share.band_pico = pico
    # Orders for a call that has since been replaced earn nothing under the new one.
    served = dispatch.call
    if (
        call
        and (call.product, call.power_w) == (served.product, served.power_w)
        and slot < served.end_slot
    ):
        for part, share in zip(parts, shares.values(), strict=True):
            asked = milliwh_from_watts(abs(part.asked_w), slot_seconds)
            moved = nets[part.member] - milliwh_from_watts(part.usual_export_w, slot_seconds)
            share.delivered_milliwh = max(min(moved if part.asked_w > 0 else -moved, asked), 0)
            share.call_pico = share.delivered_milliwh * call.price_micro
            asked_milliwh += asked
    delivered_milliwh = sum(share.delivered_milliwh for share in shares.values())
    energies = held_milliwh, asked_milliwh, delivered_milliwh
    return PlantSlot(slot, sum(nets.values()), schedule, band, call, *energies, shares)


def _post_shares(books: pb.PlantBooks, settled: Sequence[PlantSlot]) -> None:
    totals: dict[int, Share] = {}
    for entry in settled:
        for member, share in entry.shares.items():
            totals.setdefault(member, Share()).add(share)
    for member, total in totals.items():
        books.accounts.extend([pb.PlantAccount()] * (member + 1 - len(books.accounts)))
        total.add(Share.from_record(books.accounts[member]))
        books.accounts[member].CopyFrom(total.to_record())
