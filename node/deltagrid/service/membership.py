"""Comparing a node's files with what the ledger says of its community."""

from collections.abc import Mapping

from deltagrid_chaincode.roster import Roster

from ..agent.market_view import MarketView
from ..iec61850.neighbours import Peer
from ..model.errors import InputError
from .settings import NodeConfig

__all__ = ["check_membership", "trading_peers"]


def check_membership(config: NodeConfig, roster: Roster, known_community_id: str) -> None:
    """Raise InputError if the node's files and the ledger describe different communities."""
    settings, community = config.settings, config.community
    if known_community_id not in ("", roster.id.hex()):
        raise InputError(f"{settings.data}: holds records of another community than this ledger's")
    for key, ours, theirs in (
        ("market.slot_seconds", community.market.slot_seconds, roster.slot_seconds),
        ("timezone", community.timezone, roster.charter.timezone),
    ):
        if ours != theirs:
            raise InputError(f"{settings.community}: {key}: is {ours}, but the ledger has {theirs}")


def trading_peers(cards: Mapping[str, Peer], market: MarketView, own: int) -> dict[str, Peer]:
    """The cards of the other members whose readings the ledger still expects."""
    roster = market.roster
    return {
        name: cards[name]
        for member, name in enumerate(roster.member_ids)
        if member != own and name in cards and market.is_awaited(member)
    }
