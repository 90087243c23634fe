"""A community's settings, in the integer units of the contract and the agent."""

import math
from collections.abc import Mapping

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MILLIWH_PER_KWH, MILLIWH_PER_WH

from .agent.heater import Heater
from .files.community import Community

__all__ = ["charter_for", "heaters_of"]


def charter_for(community: Community, first_slot: int, founders: Mapping[str, bytes]) -> pb.Charter:
    """`founders` maps each founding member's id to its public key."""
    market = community.market
    return pb.Charter(
        name=community.name,
        timezone=community.timezone,
        currency=community.currency,
        slot_seconds=market.slot_seconds,
        first_slot=first_slot,
        founders=[pb.Applicant(id=name, public_key=key) for name, key in founders.items()],
        parameters=pb.Parameters(
            trigger=f"TRIGGER_{market.trigger.upper()}",
            delta_milliwh=round(market.delta_wh * MILLIWH_PER_WH),
            grace_slots=math.ceil(round(market.grace_hours * 3600 / market.slot_seconds, 6)),
            max_power_w=round(market.max_power_kw * 1000),
        ),
        steward=list(founders).index(market.steward) if market.steward else 0,
        synthetic=community.simulation.synthetic,
    )


def heaters_of(community: Community) -> dict[str, Heater]:
    return {
        member.id: Heater(
            power_w=round(heater.power_kw * 1000),
            capacity_milliwh=round(heater.capacity_kwh * MILLIWH_PER_KWH),
            modulating=heater.modulating,
            top_up_from=heater.top_up_from,
        )
        for member in community.members
        if (heater := member.heater)
    }
