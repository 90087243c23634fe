"""Sorting a round's readings into those that count and those that are refused."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from . import records_pb2 as pb
from .limits import MAX_PRICE_MICRO_PER_KWH, MAX_READING_BYTES, MAX_READING_SLOTS
from .refusal import Reason, RefusalError
from .roster import Roster
from .series import Series
from .signing import SIGNATURE_BYTES, Kind, check_origin, decode, is_signed_by
from .units import milliwh_from_watts

__all__ = ["Accepted", "open_reading", "screen_readings"]


class Accepted(NamedTuple):
    """A reading that passed the checks, and the parts of it that the round uses."""

    reading: pb.Reading
    new_series: Series  # the slots that the ledger did not hold yet
    present: bool  # signed in the round's slot, so its balance and offer count
    battery: pb.BatteryOffer | None = None


def open_reading(signed_reading: bytes) -> pb.Reading:
    """Decode a signed reading without judging it."""
    if len(signed_reading) > MAX_READING_BYTES:
        raise RefusalError(Reason.OVERSIZED)
    if len(signed_reading) <= SIGNATURE_BYTES:
        raise RefusalError(Reason.MALFORMED)
    return decode(pb.Reading, signed_reading[:-SIGNATURE_BYTES])


def screen_readings(
    signed_readings: Sequence[bytes], slot: int, roster: Roster, unrecorded_from: Sequence[int]
) -> tuple[dict[int, Accepted], list[pb.RefusedReading]]:
    """Check a round's readings. Returns those accepted, by member, and those refused.

    The order of the readings does not affect which are accepted.
    """
    refused: list[pb.RefusedReading] = []
    sound: list[tuple[int, int, int, bytes, int, Accepted]] = []
    for position, signed_reading in enumerate(signed_readings):
        member = None
        try:
            reading = open_reading(signed_reading)
            check_origin(reading, roster.id)
            member = reading.member
            _check_author(reading, signed_reading, slot, roster)
            taken = _take_new_slots(reading, slot, roster, unrecorded_from[member])
        except RefusalError as refusal:
            refused.append(
                pb.RefusedReading(position=position, reason=refusal.reason, claimed_member=member)
            )
        else:
            recency = -reading.signed_in_slot, -taken.new_series.end_slot
            sound.append((member, *recency, signed_reading, position, taken))
    accepted: dict[int, Accepted] = {}
    for member, _, _, _, position, taken in sorted(sound):
        if accepted.setdefault(member, taken) is not taken:
            refused.append(
                pb.RefusedReading(position=position, reason=Reason.REPLAYED, claimed_member=member)
            )
    return accepted, refused


def _check_author(reading: pb.Reading, signed_reading: bytes, slot: int, roster: Roster) -> None:
    member = reading.member
    if member >= len(roster) or roster.join_slots[member] > slot:
        raise RefusalError(Reason.NOT_A_MEMBER)
    body, signature = signed_reading[:-SIGNATURE_BYTES], signed_reading[-SIGNATURE_BYTES:]
    if not is_signed_by(roster.key(member, slot), signature, Kind.READING, roster.id, body):
        raise RefusalError(Reason.FORGED)


def _take_new_slots(reading: pb.Reading, slot: int, roster: Roster, unrecorded: int) -> Accepted:
    series = _checked_series(reading.series)
    if not series.end_slot <= reading.signed_in_slot <= slot:
        raise RefusalError(Reason.FUTURE_DATED)
    if series.first_slot > unrecorded:
        raise RefusalError(Reason.GAP)
    new_series = series.between(unrecorded, roster.leave_slots[reading.member])
    present = reading.signed_in_slot == slot
    if not new_series.pv_milliwh:
        if not present:
            raise RefusalError(Reason.REPLAYED)
        if not roster.is_member(reading.member, slot - 1):
            raise RefusalError(Reason.NOT_A_MEMBER)
    # A lowered limit must not strand a backlog that was metered under the old one.
    limit_w = roster.highest_power_w(unrecorded, slot)
    limit_milliwh = -milliwh_from_watts(-limit_w, roster.slot_seconds)  # rounded up
    _, pv, demand, flex, _ = new_series
    largest_milliwh = max(0, *pv, *demand, *map(abs, flex), reading.balance_milliwh)
    if (
        largest_milliwh > limit_milliwh
        or reading.balance_milliwh < -2 * limit_milliwh  # demand and flex, each at the limit
        or reading.offer.spare_w > limit_w
    ):
        raise RefusalError(Reason.OVERSIZED)
    has_offer = reading.battery_offer and slot >= roster.format_2_from_slot
    battery = _checked_offer(reading.battery_offer, limit_w) if has_offer else None
    return Accepted(reading, new_series, present, battery)


def _checked_offer(record: bytes, limit_w: int) -> pb.BatteryOffer:
    offer = decode(pb.BatteryOffer, record)
    offer.DiscardUnknownFields()
    # A battery can swing from charging at the limit to discharging at it.
    if max(offer.charge_w, offer.discharge_w, offer.up.most_w, offer.down.most_w) > 2 * limit_w:
        raise RefusalError(Reason.OVERSIZED)
    for bid in offer.up, offer.down:
        if max(bid.base_micro_per_kwh, bid.rise_micro_per_kwh) > MAX_PRICE_MICRO_PER_KWH:
            raise RefusalError(Reason.OVERSIZED)
        if bid.most_w and not bid.rise_micro_per_kwh:
            raise RefusalError(Reason.MALFORMED)
    return offer


def _checked_series(record: pb.Series) -> Series:
    if record.slots > MAX_READING_SLOTS:
        raise RefusalError(Reason.OVERSIZED)
    series = Series.from_record(record)
    _, pv, demand, flex, estimated = series
    if not len(pv) == len(demand) == len(flex) == record.slots:
        raise RefusalError(Reason.MALFORMED)
    if estimated and any(a >= b for a, b in pairwise([*estimated, series.end_slot])):
        raise RefusalError(Reason.MALFORMED)
    return series
