"""A community with its profiles and prices: all that a simulation replays."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, PICO_PER_UNIT, PriceInterval

from ..model.errors import InputError
from ..model.times import local_text, seconds_at
from ..model.wording import quoted
from .community import Community, load_community
from .price_limit import PriceLimit
from .prices import load_prices, price_warnings
from .profiles import MapHomes, Profiles, load_profiles
from .tariff import MAX_PRICE_PER_KWH

__all__ = ["Scenario", "load_scenario"]

_Term = tuple[int, int | None]

_MISTYPED_TIMES = 20  # the lowest price, if that is an ordinary one; cents are 100 times


@dataclass(frozen=True)
class Scenario:
    """A community with the profiles and prices that a simulation replays.

    They cover the slots from `first_slot` up to, but not including, `end_slot`.
    """

    community: Community
    first_slot: int
    end_slot: int
    pv_milliwh: "dict[str, array[int]]"
    demand_milliwh: "dict[str, array[int]]"
    prices: list[PriceInterval]
    membership: dict[str, _Term]  # the join slot, and the leave slot if it is before the end
    ignored_columns: tuple[str, ...] = ()  # of the profiles, for telling the user
    warnings: tuple[str, ...] = ()  # what was filled, skipped or dropped in reading
    power_cuts: tuple[tuple[str, int, int], ...] = ()  # a member, and its first and end slot
    meter_only: tuple[str, ...] = ()  # these members have export for PV, and import for demand
    notes: tuple[str, ...] = ()  # those of the warnings that belong in the results too

    @property
    def unknown_yields(self) -> list[str]:
        """The members with panels of which only the export is known."""
        return [
            member.id
            for member in self.community.members
            if member.id in self.meter_only and (member.pv_kw or any(self.pv_milliwh[member.id]))
        ]

    @property
    def slots(self) -> range:
        return range(self.first_slot, self.end_slot)

    @property
    def steward(self) -> str:
        founders = (name for name, term in self.membership.items() if term[0] == self.first_slot)
        return self.community.market.steward or next(founders)

    def slot_at(self, text: str) -> int:
        """The slot that holds "HH:MM" of the first local day, or a date and time.

        It may lie outside the scenario.
        """
        try:
            return _slot_at(text, self.community, self.first_slot)
        except ValueError as error:
            raise InputError(str(error)) from None


def load_scenario(path: Path, *, map_homes: MapHomes = map) -> Scenario:
    """Read a community's file and the files that it names, the meter files by `map_homes`."""
    community = load_community(path)
    profiles = load_profiles(path, community, map_homes=map_homes)
    slots = profiles.slots
    membership = {
        member.id: _term(path, community, number, slots)
        for number, member in enumerate(community.members)
    }
    _check_membership(path, community, membership, slots)
    community, prices, doubts = _priced(community, slots)
    notes = (*_assumptions(community), *profiles.notes, *_netting(community, profiles, prices))
    notes += tuple(price_warnings(community))
    return Scenario(
        community,
        slots.start,
        slots.stop,
        profiles.pv_milliwh,
        profiles.demand_milliwh,
        prices,
        membership,
        profiles.ignored_columns,
        (*profiles.warnings, *doubts, *notes),
        meter_only=profiles.meter_only,
        notes=notes,
    )


def _assumptions(community: Community) -> Iterator[str]:
    guesses = {
        "prices": "the grid's prices are assumed, so the money is only a guide; put your own in",
        "timezone": f"the time zone {community.timezone} is assumed; check it in",
    }
    for key in dict.fromkeys(community.simulation.assumed):
        yield f'{guesses[key]} the community\'s file, and take "{key}" out of simulation.assumed'


def _netting(
    community: Community, profiles: Profiles, prices: list[PriceInterval]
) -> Iterator[str]:
    """Say what the bills leave out because a slot holds only a home's net energy."""
    netted, start = profiles.netted_milliwh, profiles.slots.start
    if (kwh := sum(netted) / MILLIWH_PER_KWH) >= 0.001:
        pico = sum(
            sum(netted[max(first - start, 0) : max(end - start, 0)]) * (buy - sell)
            for first, end, buy, sell in prices
        )
        yield (
            f"homes import and export {kwh:,.3f} kWh within the same slot, which the market nets; "
            "an operator that bills the two apart charges "
            f"{pico / PICO_PER_UNIT:,.2f} {community.currency} more, with or without sharing"
        )


def _priced(community: Community, slots: range) -> tuple[Community, list[PriceInterval], list[str]]:
    """The prices. A file that is high throughout passes the default limit, with a warning."""
    try:
        return community, load_prices(community, slots), []
    except InputError as error:
        is_default = community.market.max_price_per_kwh is None
        if not is_default or PriceLimit.of(community).tariff_fault(community):
            raise
        market = community.market.model_copy(update={"max_price_per_kwh": MAX_PRICE_PER_KWH})
        community = community.model_copy(update={"market": market})
        prices = load_prices(community, slots)
        sizes = [size for price in prices if (size := max(map(abs, price[2:])))]
        if min(sizes) < MICRO_PER_UNIT and max(sizes) > _MISTYPED_TIMES * min(sizes):
            raise error from None
        warning = f"{error} The whole file is on that scale, so it is used as it is"
        return community, prices, [warning]


def _slot_at(text: str, community: Community, first_slot: int) -> int:
    slot_seconds = community.market.slot_seconds
    # By the slot's last second: where the offset is not whole hours, it can straddle midnight.
    first_day = datetime.fromtimestamp((first_slot + 1) * slot_seconds - 1, community.zone).date()
    return seconds_at(text, first_day, community.zone) // slot_seconds


def _slot_text(slot: int, community: Community) -> str:
    return local_text(slot * community.market.slot_seconds, community.zone)


def _term(path: Path, community: Community, number: int, slots: range) -> _Term:
    member = community.members[number]

    def error(key: str, cause: str) -> InputError:
        return InputError(f"{path}: member[{number}] ({member.id}).{key}: {cause}")

    def slot_of(key: str, text: str | None, default: int) -> int:
        try:
            return default if text is None else _slot_at(text, community, slots.start)
        except ValueError as cause:
            raise error(key, str(cause)) from None

    join_slot = max(slot_of("joins", member.joins, slots.start), slots.start)
    leave_slot = slot_of("leaves", member.leaves, slots.stop)
    if join_slot >= slots.stop:
        end = _slot_text(slots.stop, community)
        raise error("joins", f"must be before the profiles end, at {end}")
    if leave_slot <= join_slot:
        start = _slot_text(join_slot, community)
        raise error("leaves", f"must be after the member's first slot, at {start}")
    return join_slot, leave_slot if leave_slot < slots.stop else None


def _check_membership(
    path: Path, community: Community, membership: dict[str, _Term], slots: range
) -> None:
    covered_until = slots.start
    for join_slot, leave_slot in sorted(membership.values(), key=lambda term: term[0]):
        if join_slot <= covered_until:
            covered_until = max(covered_until, slots.stop if leave_slot is None else leave_slot)
    if covered_until < slots.stop:
        raise InputError(
            f"{path}: member: the community has no member at "
            f"{_slot_text(covered_until, community)}; check joins and leaves"
        )
    steward = community.market.steward
    if steward is not None and membership[steward][0] != slots.start:
        raise InputError(
            f"{path}: market.steward: must be a founder, and {quoted(steward)} joins later"
        )
