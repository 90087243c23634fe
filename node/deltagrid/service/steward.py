"""Keeping the ledger's prices in step with the tariff and the inbox, on the steward's node."""

import json
import logging
from collections.abc import Iterator, Sequence

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from deltagrid_chaincode.drafts import sign_prices, split_prices
from deltagrid_chaincode.signing import Kind
from deltagrid_chaincode.units import PriceInterval
from deltagrid_network.ledger import Ledger

from ..agent.agent import Agent
from ..files.community import Community
from ..files.prices import known_prices
from .books import read_prices
from .price_inbox import PriceInbox

__all__ = ["post_due_prices"]

_log = logging.getLogger(__name__)

_DAY_S = 86_400


def post_due_prices(
    agent: Agent,
    key: Ed25519PrivateKey,
    ledger: Ledger,
    community: Community,
    inbox: PriceInbox | None,
) -> None:
    """Post what is new or changed, from the first unsettled slot to two days ahead or more."""
    roster, last = agent.market.roster, agent.market.last_round
    if not agent.is_steward:
        return
    day_slots = _DAY_S // roster.slot_seconds
    slots = range(last.first_unsettled_slot, (agent.slot // day_slots + 3) * day_slots)
    if inbox:
        inbox.settled_until_s = slots.start * roster.slot_seconds
        wanted = known_prices(community, slots, inbox.received, inbox.awaited)
    else:
        wanted = known_prices(community, slots)
    posted = read_prices(ledger, slots.start, slots.stop)
    for prices in split_prices(list(_differing(wanted, posted))):
        sequence = json.loads(ledger.evaluate("community"))["price_posts"] + 1
        ledger.submit(Kind.PRICES, sign_prices(roster.id, sequence, prices, {agent.member: key}))
        _log.info("posted prices for slots %d to %d", prices[0].first_slot, prices[-1].end_slot)


def _differing(
    wanted: Sequence[PriceInterval], posted: Sequence[PriceInterval]
) -> Iterator[PriceInterval]:
    """The parts of `wanted` to post: each interval, from its first slot whose prices differ."""
    remaining = iter(posted)
    current = next(remaining, None)
    for interval in wanted:
        slot = interval.first_slot
        while current and slot < interval.end_slot:
            if current.end_slot <= slot:
                current = next(remaining, None)
            elif current.first_slot <= slot and current[2:] == interval[2:]:
                slot = current.end_slot
            else:
                break
        if slot < interval.end_slot:
            yield interval._replace(first_slot=slot)
