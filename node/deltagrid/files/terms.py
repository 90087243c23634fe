"""A community's settings, in the integer units of the contract and the agent."""

import math
import secrets
from collections.abc import Mapping

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.limits import MAX_PRICE_MICRO_PER_KWH
from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, MILLIWH_PER_WH

from ..model.battery import DECLARED_SHARES, PPM
from .community import Community

__all__ = ["applicant_for", "charter_for", "equipment_of", "ledger_price_limit", "price_limit_of"]


def charter_for(community: Community, first_slot: int, founders: Mapping[str, bytes]) -> pb.Charter:
    """The charter that founds a community. `founders` maps each founder's id to its public key."""
    market = community.market
    return pb.Charter(
        nonce=secrets.token_bytes(16),
        name=community.name,
        timezone=community.timezone,
        currency=community.currency,
        slot_seconds=market.slot_seconds,
        first_slot=first_slot,
        founders=[applicant_for(community, name, key) for name, key in founders.items()],
        parameters=pb.Parameters(
            trigger=f"TRIGGER_{market.trigger.upper()}",
            delta_milliwh=round(market.delta_wh * MILLIWH_PER_WH),
            grace_slots=math.ceil(round(market.grace_hours * 3600 / market.slot_seconds, 6)),
            max_power_w=round(market.max_power_kw * 1000),
            max_price_micro_per_kwh=price_limit_of(community),
        ),
        steward=list(founders).index(market.steward) if market.steward else 0,
        synthetic=community.simulation.synthetic,
    )


def price_limit_of(community: Community) -> int:
    return ledger_price_limit(community.price_limit_per_kwh)


def ledger_price_limit(limit_per_kwh: float) -> int:
    """A bound on prices as the ledger holds it, in millionths per kWh; 0 if there is none."""
    limit = round(limit_per_kwh * MICRO_PER_UNIT)
    return limit if limit < MAX_PRICE_MICRO_PER_KWH else 0


def applicant_for(community: Community, member_id: str, public_key: bytes) -> pb.Applicant:
    return pb.Applicant(
        id=member_id, public_key=public_key, equipment=equipment_of(community, member_id)
    )


def equipment_of(community: Community, member_id: str) -> pb.Equipment:
    member, equipment = community.member(member_id), pb.Equipment()
    if member.heater:
        heater = equipment.heater
        heater.power_w, heater.capacity_milliwh, heater.modulating, start = member.heater.declared
        heater.top_up_second = (start.hour * 60 + start.minute) * 60 + start.second
    if battery := member.battery:
        equipment.battery.power_w = round(battery.power_kw * 1000)
        equipment.battery.capacity_milliwh = round(battery.capacity_kwh * MILLIWH_PER_KWH)
        for name in DECLARED_SHARES:
            setattr(equipment.battery, f"{name}_ppm", round(getattr(battery, name) * PPM))
    return equipment
