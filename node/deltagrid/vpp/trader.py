"""The steward's part: bidding the members' outlooks as one, and passing reserve calls on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..agent.heater import HeaterControl
from ..local_time import local_day
from ..plugins import Commitment, Context, Series, View
from ..terms import equipment_of, heater_in
from .member import HOUR_S, price_at
from .positions import Correction, HourBid, Positions
from .reserve import ReserveFile
from .settings import VppSettings

__all__ = ["BAND", "EXPORT", "HEAT", "Trader"]

# What each home shares.
EXPORT, BAND, HEAT = "vpp_export", "vpp_band", "vpp_heater_remaining"

_LEAST_CORRECTION_KWH = 0.01


class _Pool(NamedTuple):
    homes: int
    export_w: Mapping[int, float]  # by the hour's start
    band_w: float


class Trader:
    def __init__(self, settings: VppSettings, context: Context) -> None:
        community, _, folder = context
        self._settings, self._community, self._zone = settings, community, community.zone
        self._positions = Positions(folder / "outbox", self._zone)
        self._reserve = None
        if settings.reserve_file:
            prices = settings.band_per_kw_h, settings.call_per_kwh
            self._reserve = ReserveFile(settings.reserve_file, self._zone, *prices)
        self._patient_until_s: float | None = None

    def step(
        self, view: View, shared: Mapping[str, Sequence[Series]], ahead_s: float
    ) -> tuple[list[Series], list[Commitment]]:
        """`shared` is by member, this one included. Calls are posted `ahead_s` early."""
        today = local_day(view.time_s, self._zone)
        tomorrow = local_day(today.end_s, self._zone)
        hour_s = int(view.time_s // HOUR_S) * HOUR_S
        hours_s = range(hour_s, math.ceil(tomorrow.end_s), HOUR_S)
        self._positions.turn_to([today.date, tomorrow.date])
        if self._reserve:
            self._reserve.refresh()
        pool = self._pool(shared, hours_s)
        self._patient_until_s = self._patient_until_s or view.time_s + HOUR_S  # for the outlooks
        is_whole = pool.homes == len(self._community.members)
        if is_whole or (pool.homes and view.time_s > self._patient_until_s):
            # A plant that starts during a day takes its position for the rest of that day at once.
            self._bid(pool, [t for t in hours_s if view.time_s < t < today.end_s])
            if view.time_s >= today.at_s(self._settings.gate_closure):
                self._bid(pool, [t for t in hours_s if t >= today.end_s])
            self._correct(pool, view, hour_s + self._settings.intraday_lead_hours * HOUR_S)
        commitments = [*self._calls(view.time_s, ahead_s), *self._held(hours_s)]
        return list(self._series(view, pool, hours_s)), commitments

    def _pool(self, shared: Mapping[str, Sequence[Series]], hours_s: range) -> _Pool:
        """Heaters take what the homes would export, and top up as their own rule says."""
        homes = {name: {series.name: series for series in each} for name, each in shared.items()}
        homes = {
            name: home
            for name, home in homes.items()
            if all(key in home and home[key].values for key in (EXPORT, BAND, HEAT))
            and 0 <= hours_s.start - home[EXPORT].start_s <= 2 * HOUR_S
        }
        heaters = [
            control for name, home in homes.items() if (control := self._heater(name, home[HEAT]))
        ]
        export_w = {}
        for time_s in hours_s:
            places = [
                (s := home[EXPORT], (time_s - s.start_s) // HOUR_S) for home in homes.values()
            ]
            pool_w = sum(
                series.values[min(place, len(series.values) - 1)] for series, place in places
            )
            for heater in heaters:
                heat_w = min(
                    heater.setpoint_w(time_s, pool_w, 0), heater.remaining_milliwh(time_s) / 1000
                )
                heater.store(round(heat_w * 1000), time_s)
                pool_w -= heat_w
            export_w[time_s] = pool_w
        return _Pool(len(homes), export_w, sum(max(h[BAND].values[0], 0) for h in homes.values()))

    def _heater(self, member_id: str, remaining_wh: Series) -> HeaterControl | None:
        if not any(member.id == member_id and member.heater for member in self._community.members):
            return None
        heater = heater_in(equipment_of(self._community, member_id))
        assert heater
        control = HeaterControl(heater, self._zone, HOUR_S)
        control.store(
            heater.capacity_milliwh - round(remaining_wh.values[0] * 1000), remaining_wh.start_s
        )
        return control

    def _bid(self, pool: _Pool, hours_s: Sequence[int]) -> None:
        bids = []
        for time_s in hours_s:
            if time_s not in self._positions.bids:
                rows = self._reserve.between(time_s, time_s + HOUR_S) if self._reserve else []
                prices = [row.band_per_kw_h for row in rows] or [self._settings.band_per_kw_h]
                price = round(sum(prices) / len(prices), 6)
                band_kw = int(pool.band_w) / 1000 if price else 0
                bids.append(HourBid(time_s, round(pool.export_w[time_s]) / 1000, band_kw, price))
        if bids:
            self._positions.bid(bids)

    def _correct(self, pool: _Pool, view: View, time_s: int) -> None:
        positions = self._positions
        if time_s in positions.bids and time_s not in positions.corrections:
            energy_kwh = round(pool.export_w[time_s] / 1000 - positions.bids[time_s].energy_kwh, 3)
            if abs(energy_kwh) >= _LEAST_CORRECTION_KWH:
                price = math.nan
                if tariff := price_at(view.prices, time_s):
                    markup = abs(tariff.buy_per_kwh) * (self._settings.intraday_markup - 1)
                    price = tariff.sell_per_kwh if energy_kwh > 0 else tariff.buy_per_kwh + markup
                positions.correct(Correction(time_s, energy_kwh, price))

    def _held(self, hours_s: range) -> Iterator[Commitment]:
        for time_s in hours_s:
            if (bid := self._positions.bids.get(time_s)) is not None:
                span = time_s, time_s + HOUR_S
                yield Commitment(
                    *span, "schedule", 1000 * (self._positions.export_kwh(time_s) or 0)
                )
                if bid.band_kw:
                    yield Commitment(*span, "band", 1000 * bid.band_kw, bid.band_per_kw_h)

    def _calls(self, time_s: float, ahead_s: float) -> Iterator[Commitment]:
        """Each is a share of the band that was sold for its hour."""
        for row in self._reserve.between(time_s, time_s + ahead_s) if self._reserve else ():
            first_s = max(row.from_s, int(time_s)) // HOUR_S * HOUR_S
            for hour_s in range(first_s, min(row.until_s, int(time_s + ahead_s) + 1), HOUR_S):
                if row.call and (bid := self._positions.bids.get(hour_s)) and bid.band_kw:
                    span = max(row.from_s, hour_s), min(row.until_s, hour_s + HOUR_S)
                    yield Commitment(
                        *span, "activation", 1000 * bid.band_kw * row.call, row.call_per_kwh
                    )

    def _series(self, view: View, pool: _Pool, hours_s: range) -> Iterator[Series]:
        rows = self._reserve.between(view.time_s, view.time_s + 1) if self._reserve else []
        price = rows[0].call_per_kwh if rows else self._settings.call_per_kwh
        yield Series("call_price", "", int(view.time_s), HOUR_S, (price,))
        notes = [f"from the outlooks of {pool.homes} of {len(self._community.members)} homes"]
        if self._reserve and self._reserve.problem:
            notes.append(f"the last good reserve file stays: {self._reserve.problem}")
        held_s = [time_s for time_s in hours_s if time_s in self._positions.bids]
        exports_w = tuple(1000 * (self._positions.export_kwh(time_s) or 0) for time_s in held_s)
        start_s = held_s[0] if held_s else hours_s.start
        yield Series("plant_position", "W", start_s, HOUR_S, exports_w, note="; ".join(notes)[:300])
