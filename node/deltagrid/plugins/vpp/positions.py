"""The plant's bids and corrections, as files for a trader. They are read back after a restart."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from deltagrid.files.text import write_public
from deltagrid.model.errors import InputError
from deltagrid.model.local_time import local_day
from deltagrid.model.times import local_text

__all__ = ["Correction", "HourBid", "Positions"]


class HourBid(NamedTuple):
    """The day-ahead bid for one hour: energy, and a reserve band with its prices."""

    time: int
    energy_kwh: float  # positive is sold
    band_kw: float
    band_per_kw_h: float
    call_per_kwh: float


class Correction(NamedTuple):
    """An intra-day trade that changes one hour's energy. Positive is sold."""

    time: int
    energy_kwh: float
    price_per_kwh: float  # NaN if the tariff was not known


_Row = TypeVar("_Row", HourBid, Correction)


class Positions:
    """The bids and corrections, by their hour's start. None is changed once it is made."""

    def __init__(self, folder: Path, zone: ZoneInfo) -> None:
        self.bids: dict[int, HourBid] = {}
        self.corrections: dict[int, Correction] = {}
        self._folder, self._zone = folder, zone
        self._days: list[date] = []

    def turn_to(self, days: Sequence[date]) -> None:
        if days != self._days:
            self.bids = {r.time: r for day in days for r in self._read("day-ahead", day, HourBid)}
            self.corrections = {
                r.time: r for day in days for r in self._read("intraday", day, Correction)
            }
            self._days = list(days)

    def export_kwh(self, time_s: int) -> float | None:
        held = [rows[time_s].energy_kwh for rows in (self.bids, self.corrections) if time_s in rows]
        return sum(held) if held else None

    def bid(self, bids: Sequence[HourBid]) -> None:
        """Record these bids, and write their file. They must all be for one day."""
        self.bids |= {bid.time: bid for bid in bids}
        self._write("day-ahead", bids[0].time, self.bids.values())

    def correct(self, correction: Correction) -> None:
        self.corrections[correction.time] = correction
        self._write("intraday", correction.time, self.corrections.values())

    def _read(self, market: str, day: date, kind: type[_Row]) -> list[_Row]:
        path = self._folder / market / f"{day}.csv"
        if not path.exists():
            return []
        try:
            _, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
            return [
                kind._make(
                    [
                        int(datetime.fromisoformat(time).timestamp()),
                        *(float(cell or "nan") for cell in cells),
                    ]
                )
                for time, *cells in rows
            ]
        except (TypeError, ValueError):
            raise InputError(
                f"{path}: is not as the plugin wrote it; restore or remove it"
            ) from None

    def _write(self, market: str, time_s: int, rows: Iterable[HourBid | Correction]) -> None:
        day = local_day(time_s, self._zone)
        start_s, end_s = day.start_s, day.end_s
        kept = sorted(row for row in rows if start_s <= row.time < end_s)
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerow(kept[0]._fields)
        for row in kept:
            writer.writerow([local_text(row.time, self._zone), *map(_cell, row[1:])])
        write_public(self._folder / market / f"{day.date}.csv", text.getvalue())


def _cell(number: float) -> str:
    return "" if math.isnan(number) else f"{number:z.6f}"
