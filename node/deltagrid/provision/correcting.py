"""Drafting a correction from what a member asks for, and saying what a proposed one does."""

import math
from collections.abc import Callable, Sequence
from zoneinfo import ZoneInfo

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.books import BookedCorrection, MemberCorrection
from deltagrid_chaincode.limits import MAX_PRICE_MICRO_PER_KWH
from deltagrid_chaincode.prices import intervals_of
from deltagrid_chaincode.roster import Roster, first_unrecorded_slot
from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, PICO_PER_UNIT, PriceInterval

from ..books.corrections import Corrections
from ..books.index.reader import Index
from ..books.statements.corrections import entries_about
from ..books.statements.figures import period_slots
from ..files.community import Community
from ..files.prices import load_prices
from ..model.errors import InputError
from ..model.times import local_text, parse_clock
from .wording import price_text

__all__ = ["Draft", "correction_lines", "draft_energy", "draft_prices"]

Draft = Callable[[Index], pb.Correction | None]
_Period = tuple[str, str]  # as --from and --until give it


def draft_prices(
    index: Index,
    period: _Period,
    reason: str,
    source: Community | tuple[float | None, float | None],
) -> pb.Correction | None:
    """Give a period a community's tariff, or a buy and a sell price of which None is kept."""
    slots, corrections = _settled_slots(index, period), Corrections(index)
    if isinstance(source, Community):
        charter = index.roster.charter
        if source.market.slot_seconds != charter.slot_seconds:
            raise InputError(f"market.slot_seconds must be the ledger's, {charter.slot_seconds}")
        return corrections.of_prices(load_prices(source, slots), reason)
    buy, sell = (None if price is None else _whole(price, MICRO_PER_UNIT) for price in source)
    prices = [
        PriceInterval(
            first, end, old_buy if buy is None else buy, old_sell if sell is None else sell
        )
        for first, end, old_buy, old_sell in corrections.prices(slots)
    ]
    return corrections.of_prices(prices, reason)


def draft_energy(
    index: Index, period: _Period, reason: str, member_id: str, import_kwh: float, export_kwh: float
) -> pb.Correction | None:
    if member_id not in index.roster.member_ids:
        raise InputError(f"no member is called {member_id}")
    energy = pb.EnergyChange(
        member=index.roster.number(member_id),
        import_milliwh=_whole(import_kwh, MILLIWH_PER_KWH),
        export_milliwh=_whole(export_kwh, MILLIWH_PER_KWH),
    )
    if not (energy.import_milliwh or energy.export_milliwh):
        raise InputError("give --import-kwh, --export-kwh or both")
    return Corrections(index).of_energy(_settled_slots(index, period), energy, reason)


def correction_lines(index: Index, correction: pb.Correction) -> list[str]:
    """Say what a correction does to each bill. Raises InputError if it does not fit the history."""
    roster, corrections = index.roster, Corrections(index)
    entry, slots = (
        corrections.preview(correction),
        range(correction.first_slot, correction.end_slot),
    )
    period = f"from {_local(roster, slots.start)} until {_local(roster, slots.stop)}"
    if correction.HasField("energy"):
        energy, name = correction.energy, roster.member_ids[correction.energy.member]
        what = f"{name}'s energy"
        details = [
            f"Its import changes by {energy.import_milliwh / MILLIWH_PER_KWH:+.3f} kWh and its "
            f"export by {energy.export_milliwh / MILLIWH_PER_KWH:+.3f} kWh, at the grid's prices."
        ]
        if first_unrecorded_slot(roster, index.last_round, energy.member) < slots.stop:
            details.append(f"{name} never reported this period. If it still does, it pays twice.")
        details += _earlier_energy(index, energy.member, slots)
    else:
        what, old = "the grid's prices", corrections.prices(slots)
        new = intervals_of(correction.prices.prices)
        details = [
            f"Per kWh, the prices were {_prices_text(old)}; they become {_prices_text(new)}."
        ]
    return [
        f"In {roster.charter.name}, correct {what} {period}.",
        f"The reason given: {correction.reason}",
        *details,
        *_money_lines(roster, entry),
    ]


def _earlier_energy(index: Index, member: int, slots: range) -> list[str]:
    """Prices replace each other, but energy adds up, so a repeat would be billed twice."""
    return [
        f"It comes on top of correction {entry.number}, which overlaps this period: import "
        f"{change.import_milliwh / MILLIWH_PER_KWH:+.3f} kWh, export "
        f"{change.export_milliwh / MILLIWH_PER_KWH:+.3f} kWh ({entry.reason})."
        for entry in entries_about(index, slots)
        if entry.kind == "energy" and (change := entry.changes.get(member))
    ]


def _settled_slots(index: Index, period: _Period) -> range:
    roster, settled_end = index.roster, index.last_round.first_unsettled_slot
    for flag, text in zip(("--from", "--until"), period, strict=True):
        if not text or parse_clock(text) is not None:  # it would mean the community's first day
            raise InputError(f"{flag} {text}: give the date too, as in 2026-06-14T12:00")
    slots = period_slots(roster, *period)
    if slots.stop > settled_end:
        raise InputError(
            f"--until {period[1]}: only settled slots can be corrected, and they end at "
            f"{_local(roster, settled_end)}"
        )
    if slots.stop <= (first_slot := roster.charter.first_slot):
        raise InputError(
            f"--until {period[1]}: the community began at {_local(roster, first_slot)}"
        )
    return range(max(slots.start, first_slot), slots.stop)


def _whole(amount: float, per_unit: int) -> int:
    if not math.isfinite(amount) or abs(amount) * per_unit > MAX_PRICE_MICRO_PER_KWH:
        raise InputError(f"{amount:g} is not a number within a million of zero")
    return round(amount * per_unit)


def _local(roster: Roster, slot: int) -> str:
    return local_text(slot * roster.slot_seconds, ZoneInfo(roster.charter.timezone))


def _prices_text(prices: Sequence[PriceInterval]) -> str:
    def span(side: list[int]) -> str:
        return " to ".join(map(price_text, sorted({min(side), max(side)})))

    buys, sells = ([price[place] for price in prices] for place in (2, 3))
    return f"{span(buys)} (buy) and {span(sells)} (sell)"


def _money_lines(roster: Roster, entry: BookedCorrection) -> list[str]:
    lines = [f"The bills change by these amounts in {roster.charter.currency}; plus pays more:"]
    for member, name in enumerate(roster.member_ids):
        change = entry.changes.get(member, MemberCorrection())
        amounts = change.cost_pico, change.local_cost_pico, change.grid_cost_pico
        cost, local, grid = (f"{pico / PICO_PER_UNIT:+.4f}" for pico in amounts)
        lines.append(f"  {name}: {cost} (neighbours {local}, grid {grid})")
    return lines
