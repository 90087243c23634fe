"""Repricing, on the steward's word, slots that have begun and still wait to settle."""

from contextlib import closing
from datetime import datetime
from typing import NamedTuple

from deltagrid_chaincode.roster import NEVER

from ..agent.market_view import MarketView
from ..model.errors import InputError
from ..model.times import local_text, seconds_at
from .credentials import Credentials
from .ledgers import open_ledger
from .membership import check_membership
from .price_inbox import PriceInbox
from .settings import NodeConfig
from .steward import Posting
from .tariff_history import TariffHistory

__all__ = ["Reposted", "repost_prices"]


class Reposted(NamedTuple):
    slots: int
    settled_until: str | None  # if some of the slots that were asked for had settled


def repost_prices(config: NodeConfig, start: str, time_s: float) -> Reposted:
    """Post the prices of the tariff and the inbox from `start` on. The node may be running."""
    settings, community = config.settings, config.community
    zone, seconds = community.zone, community.market.slot_seconds
    try:
        start_s = seconds_at(start, datetime.fromtimestamp(time_s, zone).date(), zone)
    except ValueError as error:
        raise InputError(f"--from: {error}") from None
    key, first_slot = Credentials.read(settings.keys).signing_key, -(-start_s // seconds)
    inbox = PriceInbox(settings.prices, settings.data, None) if settings.prices else None
    with closing(open_ledger(settings.ledger)) as ledger:
        market = MarketView(ledger)
        roster, last = market.roster, market.last_round
        check_membership(config, roster, "")
        if (steward := roster.member_ids[roster.steward(last.slot)]) != settings.member:
            raise InputError(f"{config.path}: only the steward, {steward}, posts prices")
        history = TariffHistory(settings.data).seen
        posting = Posting(market, int(time_s // seconds), ledger, community, inbox, history)
        posted = posting.repost(range(first_slot, NEVER), key)
    has_settled = max(first_slot, roster.charter.first_slot) < last.first_unsettled_slot
    return Reposted(
        sum(each.end_slot - each.first_slot for each in posted),
        local_text(last.first_unsettled_slot * seconds, zone) if has_settled else None,
    )
