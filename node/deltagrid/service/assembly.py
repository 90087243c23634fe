"""Putting a member's home together from its settings."""

from deltagrid_chaincode.units import milliwh_from_watts

from ..agent.backlog import Backlog
from ..agent.home import Home
from ..agent.ports import Devices
from ..files.community import Community

__all__ = ["new_home"]


def new_home(community: Community, member_id: str, devices: Devices) -> Home:
    """A home with the control of each asset that the member's table lists."""
    seconds, member = community.market.slot_seconds, community.member(member_id)
    limit_milliwh = -milliwh_from_watts(-round(community.market.max_power_kw * 1000), seconds)
    place = member.place(community.zone)
    assets = [kind.load(kind.control).build(kind.key, place, seconds) for kind in member.assets]
    return Home(devices, seconds, Backlog(limit_milliwh), assets=assets)
