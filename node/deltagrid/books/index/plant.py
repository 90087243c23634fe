"""The plant's settled slots, and the members' shares of them, in the index."""

import sqlite3
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

from deltagrid_chaincode.revenue import PlantSlot, Share

from .checksums import check_sums, checksum

__all__ = ["PlantRow", "read_rows", "read_shares", "whole_quarters", "write_plant"]

_HALF = 2**32  # money can outgrow SQLite's 64 bits, so it is summed in two halves


class PlantRow(NamedTuple):
    """What the plant had promised for one settled slot, and what it did."""

    slot: int
    export_milliwh: int
    schedule_w: int | None
    band_w: int
    band_price_micro: int
    held_milliwh: int
    call_product: int  # zero for no call
    call_w: int
    call_price_micro: int
    asked_milliwh: int
    delivered_milliwh: int

    @classmethod
    def of(cls, settled: PlantSlot) -> Self:
        schedule, band, call = settled.schedule, settled.band, settled.call
        return cls(
            settled.slot,
            settled.export_milliwh,
            schedule.power_w if schedule else None,
            *((band.power_w, band.price_micro) if band else (0, 0)),
            settled.held_milliwh,
            *((call.product, call.power_w, call.price_micro) if call else (0, 0, 0)),
            settled.asked_milliwh,
            settled.delivered_milliwh,
        )


def whole_quarters(slots: range, slot_seconds: int) -> range:
    """The slots of the quarters of an hour that start within `slots`.

    Shares are stored by the quarter, and a quarter belongs to the period in which it starts.
    """
    size = _quarter_slots(slot_seconds)
    return range(-(-slots.start // size) * size, -(-slots.stop // size) * size)


def write_plant(
    connection: sqlite3.Connection, settled: Sequence[PlantSlot], slot_seconds: int
) -> None:
    size, shares = _quarter_slots(slot_seconds), defaultdict[tuple[int, int], Share](Share)
    for entry in settled:
        for member, share in entry.shares.items():
            if share != Share():
                shares[entry.slot // size * size, member].add(share)
    marks = ", ".join("?" * len(PlantRow._fields))
    connection.executemany(f"INSERT INTO plant_slots VALUES ({marks})", map(PlantRow.of, settled))
    names = "delivered_milliwh", "band_high", "band_low", "call_high", "call_low", "checksum"
    sums = ", ".join(f"{name} = {name} + excluded.{name}" for name in names)
    for (slot, member), share in shares.items():
        money = *divmod(share.band_pico, _HALF), *divmod(share.call_pico, _HALF)
        amounts = share.delivered_milliwh, *money
        connection.execute(
            "INSERT INTO plant_shares VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
            f" ON CONFLICT DO UPDATE SET {sums}",
            (slot, member, *amounts, checksum(amounts)),
        )


def read_rows(connection: sqlite3.Connection, slots: range) -> list[PlantRow]:
    query = "SELECT * FROM plant_slots WHERE slot >= ? AND slot < ? ORDER BY slot"
    return list(map(PlantRow._make, connection.execute(query, (slots.start, slots.stop))))


def read_shares(connection: sqlite3.Connection, slots: range) -> defaultdict[int, Share]:
    query = (
        "SELECT member, sum(delivered_milliwh), sum(band_high), sum(band_low), sum(call_high),"
        " sum(call_low), sum(checksum) FROM plant_shares WHERE slot >= ? AND slot < ?"
        " GROUP BY member"
    )
    shares = defaultdict[int, Share](Share)
    for member, delivered, *money, check in connection.execute(query, (slots.start, slots.stop)):
        check_sums([delivered, *money], check)
        shares[member] = Share(delivered, money[0] * _HALF + money[1], money[2] * _HALF + money[3])
    return shares


def _quarter_slots(slot_seconds: int) -> int:
    return max(900 // slot_seconds, 1)
