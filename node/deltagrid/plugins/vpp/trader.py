"""The steward's part: bidding the members' outlooks as one, and passing reserve calls on."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from deltagrid.model.battery import clamp
from deltagrid.model.local_time import local_day
from deltagrid.model.worth import call_costs_per_kwh
from deltagrid.plugins import Commitment, Context, Series, View

from .member import HOUR_S, price_at, tariffs
from .pool import Pool, pooled
from .positions import Correction, HourBid, Positions
from .reserve import ReserveFile, Terms
from .settings import VppSettings

__all__ = ["Trader"]

_LEAST_CORRECTION_KWH = 0.01
_LEAST_ASKED_PER_KWH, _MOST_ASKED_PER_KWH = 0.1, 1000


class Trader:
    """Makes the plant's bids and corrections, and the commitments that the steward posts."""

    def __init__(self, settings: VppSettings, context: Context) -> None:
        community, _, folder = context
        self._settings, self._community, self._zone = settings, community, community.zone
        self._positions = Positions(folder / "outbox", self._zone)
        self._reserve = None
        self._covering_per_kwh = 0.0
        self._call_per_kwh = math.nan if settings.call_per_kwh is None else settings.call_per_kwh
        if settings.reserve_file:
            prices = settings.band_per_kw_h, self._call_per_kwh
            self._reserve = ReserveFile(settings.reserve_file, self._zone, *prices)
        self._whole_at_s: float | None = None
        self._inherited_w: dict[int, float] = {}

    def step(
        self, view: View, shared: Mapping[str, Sequence[Series]], ahead_s: float
    ) -> tuple[list[Series], list[Commitment]]:
        """Trade, and return the series to show and the commitments to post.

        `shared` is by member, and includes this home. Calls are posted `ahead_s` seconds early.
        """
        today = local_day(view.time_s, self._zone)
        tomorrow = local_day(today.end_s, self._zone)
        hour_s = int(view.time_s // HOUR_S) * HOUR_S
        hours_s = range(hour_s, math.ceil(tomorrow.end_s), HOUR_S)
        # Where the zone's offset is not whole hours, this hour may have begun yesterday.
        days = {local_day(hour_s, self._zone).date, today.date, tomorrow.date}
        self._positions.turn_to(sorted(days))
        self._inherit(view.commitments)
        self._cover_bids(view)
        if self._reserve:
            self._reserve.refresh()
        pool = pooled(self._community, shared, hours_s)
        is_whole = pool.homes == len(self._community.members)
        if is_whole or self._whole_at_s is None:
            self._whole_at_s = view.time_s
        # A bid is final, so a home that has fallen silent is awaited for an hour.
        if is_whole or (pool.homes and view.time_s > self._whole_at_s + HOUR_S):
            # A plant that starts during a day takes its position for the rest of that day at once.
            self._bid(pool, [t for t in hours_s if view.time_s < t < today.end_s])
            if view.time_s >= today.at_s(self._settings.gate_closure):
                self._bid(pool, [t for t in hours_s if t >= today.end_s])
            self._correct(pool, view, hour_s + self._settings.intraday_lead_hours * HOUR_S)
        commitments = [*self._calls(view.time_s, ahead_s), *self._held(hours_s)]
        return list(self._series(view, pool, hours_s)), commitments

    def _cover_bids(self, view: View) -> None:
        """Find the call price at which every battery would serve, at the prices that are known."""
        known = tariffs(view.prices, view.time_s, math.inf)
        batteries = [member.battery for member in self._community.members if member.battery]
        if known and batteries:
            cost = max(max(call_costs_per_kwh(each, known, known)) for each in batteries)
            highest_bid = cost + self._settings.ask_per_kwh + 2 * self._settings.spread_per_kwh
            self._covering_per_kwh = math.ceil(round(100 * highest_bid, 6)) / 100

    def _call_price(self, rows: Sequence[Terms], asked: float | None = None) -> float:
        """The lowest call price of these rows. Where none is given, the plant asks its own."""
        asked = asked or clamp(self._covering_per_kwh, _LEAST_ASKED_PER_KWH, _MOST_ASKED_PER_KWH)
        given = [row.call_per_kwh for row in rows] or [self._call_per_kwh]
        return min(asked if math.isnan(price) else price for price in given)

    def _bid(self, pool: Pool, hours_s: Sequence[int]) -> None:
        """Bid for these hours, except those that this or an earlier steward has already sold."""
        bids = []
        for time_s in hours_s:
            if time_s not in self._positions.bids and time_s not in self._inherited_w:
                rows = self._reserve.between(time_s, time_s + HOUR_S) if self._reserve else []
                terms: Sequence[Terms | VppSettings] = rows or [self._settings]
                price = round(fmean(each.band_per_kw_h for each in terms), 6)
                band_kw = int(pool.band_w) / 1000 if price else 0
                call_price = self._call_price(rows)
                energy_kwh = round(pool.export_w[time_s]) / 1000
                bids.append(HourBid(time_s, energy_kwh, band_kw, price, call_price))
        if bids:
            self._positions.bid(bids)

    def _inherit(self, held: Sequence[Commitment]) -> None:
        """Note the hours that are sold on the ledger but not in these files, with their bands."""
        self._inherited_w = {}
        for each in held:
            hour_s = int(each.from_s // HOUR_S) * HOUR_S
            if each.product in ("schedule", "band") and hour_s not in self._positions.bids:
                band_w = each.power_w if each.product == "band" else 0
                self._inherited_w[hour_s] = max(band_w, self._inherited_w.get(hour_s, 0))

    def _correct(self, pool: Pool, view: View, time_s: int) -> None:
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
                export_kwh = self._positions.export_kwh(time_s) or 0
                yield Commitment(*span, "schedule", 1000 * export_kwh)
                if bid.band_kw:
                    prices = bid.band_per_kw_h, bid.call_per_kwh
                    yield Commitment(*span, "band", 1000 * bid.band_kw, *prices)

    def _calls(self, time_s: float, ahead_s: float) -> Iterator[Commitment]:
        """Yield the reserve calls that are due. Each is a share of the band sold for its hour."""
        for row in self._reserve.between(time_s, time_s + ahead_s) if self._reserve else ():
            # Two lone calls make a file whose step is the time between them.
            until_s = min(row.until_s, row.from_s + HOUR_S)
            for hour_s in range(row.from_s // HOUR_S * HOUR_S, until_s, HOUR_S):
                bid = self._positions.bids.get(hour_s)
                band_w = 1000 * bid.band_kw if bid else self._inherited_w.get(hour_s, 0)
                if row.call and band_w:
                    span = max(row.from_s, hour_s), min(until_s, hour_s + HOUR_S)
                    price = self._call_price([row], bid.call_per_kwh if bid else None)
                    yield Commitment(*span, "activation", band_w * row.call, price)

    def _series(self, view: View, pool: Pool, hours_s: range) -> Iterator[Series]:
        rows = self._reserve.between(view.time_s, view.time_s + 1) if self._reserve else []
        price = self._call_price(rows)
        yield Series("call_price", "", int(view.time_s), HOUR_S, (price,))
        notes = [f"from the outlooks of {pool.homes} of {len(self._community.members)} homes"]
        if price < self._covering_per_kwh:
            notes.append(
                f"calls pay {price:g}, and batteries may decline under {self._covering_per_kwh:g}"
            )
        if self._reserve and self._reserve.problem:
            notes.append(f"the last good reserve file stays: {self._reserve.problem}")
        held_s = [time_s for time_s in hours_s if time_s in self._positions.bids]
        exports_w = tuple(1000 * (self._positions.export_kwh(time_s) or 0) for time_s in held_s)
        start_s = held_s[0] if held_s else hours_s.start
        yield Series("plant_position", "W", start_s, HOUR_S, exports_w, note="; ".join(notes)[:300])
