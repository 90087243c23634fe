"""Keeping the ledger's prices in step with the tariff and the inbox, on the steward's node.

A slot that has begun keeps the price that it has. That rule needs only the ledger, so it also holds
for a new steward and after a lost store.
"""

import json
import logging
from collections.abc import Sequence
from contextlib import suppress

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode.drafts import sign_prices, split_prices
from deltagrid_chaincode.signing import Kind
from deltagrid_chaincode.units import MICRO_PER_UNIT, PriceInterval
from deltagrid_network.ledger import Ledger

from ..agent.agent import Agent
from ..agent.market_view import MarketView
from ..files.community import Community
from ..files.price_limit import PriceLimit
from ..files.prices import known_prices, price_warnings
from ..files.publishers.spans import SIDES, Side
from ..files.tariff import Tariff
from ..model.errors import InputError
from ..model.times import local_text
from .books import read_prices
from .price_inbox import PriceInbox
from .price_runs import differing, extent, unpriced, within
from .settings import PriceSettings
from .tariff_history import SeenTariff

__all__ = ["Posting", "post_due_prices", "price_doubts", "price_limit"]

_log = logging.getLogger(__name__)

_DAY_S = 86_400


def price_limit(
    community: Community,
    market: MarketView | None,
    settings: PriceSettings | None = None,
    earlier: Sequence[SeenTariff] = (),
) -> PriceLimit:
    """The limit that this node holds prices to. The ledger's is never exceeded."""
    limit, is_default = PriceLimit.of(community), community.market.max_price_per_kwh is None
    if market and (micro := market.roster.max_price_micro_per_kwh(market.last_round.slot)):
        agreed = PriceLimit(micro / MICRO_PER_UNIT, "the limit that the members agreed")
        return agreed if is_default else min(agreed, limit)
    if is_default:
        # The default follows the tariff's scale, so an edit wholly in cents would raise it.
        limit = min([limit, *(PriceLimit.of(_with(community, each.tariff)) for each in earlier)])
        if settings and "max_per_kwh" in settings.model_fields_set:
            return max(limit, PriceLimit(settings.max_per_kwh, "prices.max_per_kwh"))
    return limit


def price_doubts(community: Community, inbox: PriceInbox | None) -> str | None:
    """Why the prices that are posted may not be those that the supplier bills."""
    doubts = [inbox.doubt(community) if inbox else None]
    with suppress(InputError):  # a file that cannot be read is a problem of its own
        doubts += price_warnings(community, with_notes=False)
    return "; ".join(filter(None, doubts)) or None


def post_due_prices(
    agent: Agent,
    key: Ed25519PrivateKey,
    ledger: Ledger,
    community: Community,
    inbox: PriceInbox | None,
) -> None:
    """Post what is new or changed, from the first unsettled slot to two days ahead or more."""
    if agent.is_steward:
        Posting(agent.market, agent.slot, ledger, community, inbox).post_due(key)


class Posting:
    """One look at the prices that are posted and those that should be, and what it found."""

    def __init__(
        self,
        market: MarketView,
        slot: int,
        ledger: Ledger,
        community: Community,
        inbox: PriceInbox | None,
        history: Sequence[SeenTariff] = (),
    ) -> None:
        self.kept: str | None = None  # why some new prices were not posted
        self.kept_slot = 0  # the first of them
        self.doubt: str | None = None  # why some that were posted may be wrong
        self._roster, last = market.roster, market.last_round
        self._ledger, self._community, self._inbox = ledger, community, inbox
        self._history = history
        self._limit = price_limit(community, market, inbox.settings if inbox else None, history)
        self._seconds, self._steward = self._roster.slot_seconds, self._roster.steward(last.slot)
        self._day_slots = day_slots = _DAY_S // self._seconds
        self._slots = range(last.first_unsettled_slot, (slot // day_slots + 3) * day_slots)
        open_slot = max(slot, last.slot if last.number else 0) + 1
        self._begun = range(self._slots.start, open_slot)
        self._open = range(max(open_slot, self._slots.start), self._slots.stop)
        self._posted = read_prices(ledger, self._slots.start, self._slots.stop)
        self._gaps = unpriced(self._posted, self._slots)
        if inbox:
            inbox.settled_until_s = self._slots.start * self._seconds

    def read_tariff(self) -> list[PriceInterval]:
        """The prices that the tariff and the inbox now give. Raises InputError."""
        stated = self._prices(self._community.tariff, self._slots)
        self._note_kept(stated)
        return stated

    def post_due(self, key: Ed25519PrivateKey) -> None:
        """Post the prices that are due. If the tariff is refused, raise InputError afterwards."""
        try:
            stated = self.read_tariff()
        except InputError as error:
            is_known = self._is_known(self._latest_posted())
            stand_ins = self._earlier_prices([], self._slots.stop) if is_known else []
            self._submit(within(stand_ins, *self._gaps), key)
            outcome = "the last good prices stay in use" if stand_ins else "new slots get no price"
            raise InputError(f"{error} ({outcome})") from None
        changed = list(differing(within(stated, self._open), self._posted))
        late = within(stated, *unpriced(self._posted, self._begun))
        wanted = self._weigh_edits(stated, late, changed) if late or changed else stated
        self._submit(sorted([*within(wanted, *self._gaps), *changed]), key)

    def repost(self, slots: range, key: Ed25519PrivateKey) -> list[PriceInterval]:
        """Give these slots the present tariff's prices, even if they have begun."""
        slots = range(max(slots.start, self._slots.start), min(slots.stop, self._slots.stop))
        stated = self._prices(self._community.tariff, slots) if slots else []
        changed = sorted([*differing(stated, self._posted), *within(stated, *self._gaps)])
        self._submit(changed, key)
        return changed

    def _prices(self, tariff: Tariff, slots: range) -> list[PriceInterval]:
        community, inbox = _with(self._community, tariff), self._inbox
        received, awaited = (inbox.received, inbox.awaited) if inbox else (None, ())
        return known_prices(community, slots, received, awaited, self._limit)

    def _weigh_edits(
        self, stated: list[PriceInterval], late: list[PriceInterval], changed: list[PriceInterval]
    ) -> list[PriceInterval]:
        """The prices to use where the ledger has none, if the tariff changed since it got some."""
        latest, since_s = self._latest_posted(), self._history[-1].since_s if self._history else 0
        if self._is_known(latest):
            wanted = self._earlier_prices(stated, int(since_s // self._seconds) + 1)
            if older := list(differing(late, wanted)):
                self.doubt = (
                    "the tariff was edited while prices could not be posted, and gives no date, "
                    f"so the earlier prices were used {self._period(older)}"
                )
            return wanted
        tariff = self._community.tariff
        with suppress(InputError):
            ours = self._prices(tariff, extent(latest)) if latest else []
            if any(differing(ours, latest, self._undated_sides())):
                self.doubt = (
                    "this node's tariff differs from the prices that were posted before, and was "
                    f"used {self._period(sorted([*late, *changed]))}"
                )
        return stated

    def _latest_posted(self) -> list[PriceInterval]:
        """The last day's prices before the first slot that has none."""
        end_slot = self._gaps[0].start if self._gaps else self._slots.stop
        return read_prices(self._ledger, max(end_slot - self._day_slots, 0), end_slot)

    def _is_known(self, posted: list[PriceInterval]) -> bool:
        """Whether an earlier tariff gave these prices. If none did, the history is out of date."""
        for _, tariff in self._history[:-1] if posted else ():
            with suppress(InputError):
                prices = self._prices(tariff, extent(posted))
                if prices and not any(differing(prices, posted)):
                    return True
        return False

    def _earlier_prices(self, prices: list[PriceInterval], end_slot: int) -> list[PriceInterval]:
        """`prices`, but up to `end_slot` from the tariff that was in force, where that has any."""
        zone = self._community.zone
        dates_s = set(self._community.tariff.change_times_s(zone))
        for since_s, tariff in reversed(self._history[:-1]):
            # A tariff is no guide past a dated change that it had not heard of.
            news = [
                time_s // self._seconds for time_s in dates_s - set(tariff.change_times_s(zone))
            ]
            if slots := range(self._slots.start, min([end_slot, *news])):
                with suppress(InputError):  # one that was refused was never in force
                    older = self._prices(tariff, slots)
                    prices = sorted([*older, *within(prices, *unpriced(older, self._slots))])
                    end_slot = min(end_slot, int(since_s // self._seconds) + 1)
        return prices

    def _undated_sides(self) -> list[Side]:
        """The sides whose prices come from the tariff's constants and periods alone."""
        inbox, tariff = self._inbox, self._community.tariff
        sent = [side for side in SIDES if inbox and (side in inbox.awaited or inbox.received[side])]
        return [side for side in SIDES if tariff.is_scheduled(side) and side not in sent]

    def _note_kept(self, stated: list[PriceInterval]) -> None:
        """Note prices that name their time and came too late. A plain edit means "from now on"."""
        dated_slots = (time_s // self._seconds for time_s in self._new_dates_s())
        dated_slot = min(dated_slots, default=self._begun.stop)
        sides = set(SIDES) - set(self._undated_sides())
        late = list(differing(within(stated, self._begun), self._posted, sides))
        late += differing(within(stated, range(dated_slot, self._begun.stop)), self._posted)
        if late:
            period, self.kept_slot = self._period(sorted(late)), min(late).first_slot
            self.kept = (
                f"other prices are now given {period}, but slots that have begun keep theirs"
            )

    def _new_dates_s(self) -> list[int]:
        """The times of the tariff's changes, but for those that a recent edit left alone."""
        tariff, start_s = self._community.tariff, self._begun.start * self._seconds
        older = [each.tariff for each in self._history if each.since_s <= start_s]
        known = older[-1].as_table()["change"] if 0 < len(older) < len(self._history) else []
        times_s = tariff.change_times_s(self._community.zone)
        changes = zip(times_s, tariff.as_table()["change"], strict=True)
        return [time_s for time_s, change in changes if change not in known]

    def _period(self, prices: Sequence[PriceInterval]) -> str:
        slots = prices[0].first_slot, max(each.end_slot for each in prices)
        start, end = (local_text(slot * self._seconds, self._community.zone) for slot in slots)
        return f"from {start} until {end}"

    def _submit(self, intervals: Sequence[PriceInterval], key: Ed25519PrivateKey) -> None:
        for prices in split_prices(intervals):
            sequence = json.loads(self._ledger.evaluate("community"))["price_posts"] + 1
            signed = sign_prices(self._roster.id, sequence, prices, {self._steward: key})
            self._ledger.submit(Kind.PRICES, signed)
            _log.info("posted prices for slots %d to %d", prices[0].first_slot, prices[-1].end_slot)


def _with(community: Community, tariff: Tariff) -> Community:
    return community.model_copy(update={"tariff": tariff})
