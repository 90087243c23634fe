"""A community's settings, in the integer units of the contract and the agent."""

import datetime as dt
import math
import secrets
from collections.abc import Mapping

from deltagrid_chaincode import records_pb2 as pb
from deltagrid_chaincode.units import MILLIWH_PER_KWH, MILLIWH_PER_WH, milliwh_from_watts

from .agent.backlog import Backlog
from .agent.battery import BatteryControl
from .agent.comfort import ComfortControl
from .agent.heater import Heater, HeaterControl
from .agent.home import Home
from .agent.ports import Devices
from .agent.supply import SupplyControl
from .files.assets import Battery
from .files.community import Community

__all__ = ["applicant_for", "battery_from", "charter_for", "equipment_of", "heater_in", "new_home"]

_PPM = 10**6
_SHARES = ("efficiency", "min_soc", "max_soc", "soc")


def charter_for(community: Community, first_slot: int, founders: Mapping[str, bytes]) -> pb.Charter:
    """`founders` maps each founding member's id to its public key."""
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
        ),
        steward=list(founders).index(market.steward) if market.steward else 0,
        synthetic=community.simulation.synthetic,
    )


def applicant_for(community: Community, member_id: str, public_key: bytes) -> pb.Applicant:
    return pb.Applicant(
        id=member_id, public_key=public_key, equipment=equipment_of(community, member_id)
    )


def equipment_of(community: Community, member_id: str) -> pb.Equipment:
    member, equipment = community.member(member_id), pb.Equipment()
    if heater := member.heater:
        start = heater.top_up_from
        equipment.heater.power_w = round(heater.power_kw * 1000)
        equipment.heater.capacity_milliwh = round(heater.capacity_kwh * MILLIWH_PER_KWH)
        equipment.heater.modulating = heater.modulating
        equipment.heater.top_up_second = (start.hour * 60 + start.minute) * 60 + start.second
    if battery := member.battery:
        equipment.battery.power_w = round(battery.power_kw * 1000)
        equipment.battery.capacity_milliwh = round(battery.capacity_kwh * MILLIWH_PER_KWH)
        for name in _SHARES:
            setattr(equipment.battery, f"{name}_ppm", round(getattr(battery, name) * _PPM))
    return equipment


def battery_from(record: pb.Battery) -> Battery | None:
    """None also for one that makes no sense, since the contract takes any declaration."""
    table = {name: getattr(record, f"{name}_ppm") / _PPM for name in _SHARES}
    table["power_kw"] = record.power_w / 1000
    table["capacity_kwh"] = record.capacity_milliwh / MILLIWH_PER_KWH
    try:
        return Battery.model_validate(table)
    except ValueError:
        return None


def heater_in(equipment: pb.Equipment) -> Heater | None:
    if not equipment.HasField("heater"):
        return None
    heater = equipment.heater
    minutes, second = divmod(heater.top_up_second, 60)
    top_up_from = dt.time(minutes // 60 % 24, minutes % 60, second)
    return Heater(heater.power_w, heater.capacity_milliwh, heater.modulating, top_up_from)


def new_home(community: Community, member_id: str, devices: Devices) -> Home:
    seconds, heater = community.market.slot_seconds, heater_in(equipment_of(community, member_id))
    limit_milliwh = -milliwh_from_watts(-round(community.market.max_power_kw * 1000), seconds)
    control = HeaterControl(heater, community.zone, seconds) if heater else None
    member = community.member(member_id)
    battery, backup = member.battery, member.backup
    return Home(
        devices,
        seconds,
        Backlog(limit_milliwh),
        control,
        battery=BatteryControl(battery, seconds) if battery else None,
        supply=SupplyControl(backup, battery) if backup and battery else None,
        thermostats={
            role: ComfortControl(load, community.zone, seconds)
            for role, load in member.thermostats.items()
        },
    )
