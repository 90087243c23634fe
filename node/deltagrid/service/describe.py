"""A node's present state, and what is wrong with it."""

from collections.abc import Iterator
from dataclasses import replace

from deltagrid_chaincode.signing import public_bytes
from deltagrid_chaincode.units import MICRO_PER_UNIT, PICO_PER_UNIT

from ..agent.home import Home
from ..devices.device import Device
from ..iec61850.certificates import expires_s
from ..model.measurement import OTHER_FLEX_ROLES
from ..model.status import DeviceStatus, HomeStatus
from .node import Node

__all__ = ["describe"]

_WARN_BEFORE_EXPIRY_DAYS = 90


def describe(node: Node) -> HomeStatus:
    local, agent, account = node.local, node.agent, node.account
    site, time_s, slot = local.site, local.clock.time_s(), local.slot
    power, imported_w = site.power(), site.power_w("grid")
    devices = tuple(_status(device, local.home) for device in site.devices.values())
    prices, local_price = node.prices.at(slot), node.local_micro_per_kwh
    imported_wh, exported_wh = site.energy_wh("grid")
    with local.home.lock:
        heater, heater_fill = local.home.heater, None
        if heater and not local.clock.problem():
            heater_fill = 1 - heater.remaining_milliwh(time_s) / heater.heater.capacity_milliwh
    loads_w = site.power_w("heater", *OTHER_FLEX_ROLES) or 0
    return HomeStatus(
        member=node.config.settings.member,
        currency=node.config.community.currency,
        time_s=time_s,
        devices=devices,
        pv_w=power.pv_w if power else site.power_w("pv"),
        demand_w=power.demand_w if power else None,
        flex_w=loads_w + power.battery_w if power else None,
        net_w=None if imported_w is None else -imported_w,
        imported_wh=imported_wh,
        exported_wh=exported_wh,
        pv_wh=site.energy_wh("pv")[0],
        heater_fill=heater_fill,
        ledger_reachable=bool(agent and agent.market.reachable),
        rounds=agent.market.last_round.number if agent else 0,
        unrecorded_slots=len(local.home.backlog),
        order_w=agent.order_w if agent else 0,
        max_power_w=agent.market.roster.parameters(slot).max_power_w if agent else None,
        buy_per_kwh=prices.buy_micro_per_kwh / MICRO_PER_UNIT if prices else None,
        sell_per_kwh=prices.sell_micro_per_kwh / MICRO_PER_UNIT if prices else None,
        local_per_kwh=None if local_price is None else local_price / MICRO_PER_UNIT,
        cost=account.totals.cost_pico / PICO_PER_UNIT if account else None,
        problems=tuple(filter(None, _problems(node, devices))),
    )


def _status(device: Device, home: Home) -> DeviceStatus:
    """A device's status. A battery shows the agent's charge, counted if the device gives none."""
    status = device.status()
    if status.role == "battery" and home.battery:
        return replace(status, state_of_charge=home.battery.soc)
    return status


def _problems(node: Node, devices: tuple[DeviceStatus, ...]) -> Iterator[str | None]:
    local, now_s = node.local, node.local.clock.time_s()
    yield local.clock.problem()
    yield local.store_problem
    yield from node.plugins.problems
    yield from list(node.problems.values())
    for device in devices:
        if device.problem and (device.role != "pv" or device.online):  # inverters sleep at night
            yield f"{device.id}: {device.problem}"
    metered_s = local.home.backlog.end_slot * local.slot_seconds
    silent_s = min(now_s - metered_s, local.clock.steady_s() - local.started_at_s)
    if silent_s > 2 * local.slot_seconds + 600:
        yield "the grid meter has given no believable reading for ten minutes or more"
    days_left = (expires_s(node.credentials.identity.certificate_pem) - now_s) / 86_400
    if days_left < _WARN_BEFORE_EXPIRY_DAYS:
        yield f"the aggregator's certificate has {days_left:.0f} days left"
    if (agent := node.agent) and agent.market.reachable:
        market, roster, last = agent.market, agent.market.roster, agent.market.last_round
        unrecorded_slots = last.slot - market.first_unrecorded_slot(agent.member)
        if roster.key(agent.member, local.slot) != public_bytes(node.credentials.signing_key):
            yield "the ledger has another key for this member, and refuses its readings"
        elif local.slot - last.slot > 2 * roster.heartbeat_slots:
            yield "no round has committed for two hours: too few members can reach each other"
        elif unrecorded_slots > 2 * roster.heartbeat_slots and market.is_awaited(agent.member):
            yield "the neighbours' rounds have lacked this home's readings for two hours"
        if node.prices.at(local.slot) is None:
            yield "the steward has posted no price for the present"
