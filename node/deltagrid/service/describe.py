"""A node's present state, and what is wrong with it."""

from dataclasses import replace

from deltagrid_chaincode.units import MICRO_PER_UNIT, PICO_PER_UNIT

from ..agent.home import Home
from ..devices.device import Device
from ..model.status import DeviceStatus, HomeStatus
from .node import Node
from .problems import Facts, list_problems

__all__ = ["describe"]


def describe(node: Node) -> HomeStatus:
    local, agent, account = node.local, node.agent, node.account
    site, time_s, slot = local.site, local.clock.time_s(), local.slot
    power, imported_w = site.power(), site.power_w("grid")
    devices = tuple(_status(device, local.home, time_s) for device in site.devices.values())
    prices, local_price = node.prices.at(slot), node.local_micro_per_kwh
    imported_wh, exported_wh = site.energy_wh("grid")
    with local.home.lock:
        heater, heater_fill = local.home.heater, None
        if heater and not local.clock.problem():
            heater_fill = 1 - heater.remaining_milliwh(time_s) / heater.heater.capacity_milliwh
    loads_w = site.loads_w() or 0
    problems = list_problems(_facts(node, devices, time_s))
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
        problems=tuple(problem.text for problem in problems),
        problem_kinds=tuple(problem.kind for problem in problems),
        certificates_expire_s=node.certificates.latest.expiries_s(),
    )


def _status(device: Device, home: Home, time_s: float) -> DeviceStatus:
    """A device's status. A battery shows the agent's charge, counted if the device gives none."""
    status = device.status()
    if status.role == "battery" and home.battery:
        return replace(status, state_of_charge=home.battery.soc)
    with home.lock:
        words = [asset.describe(time_s) for asset in home.assets if asset.role == status.role]
    return replace(status, activity=words[0]) if words else status


def _facts(node: Node, devices: tuple[DeviceStatus, ...], time_s: float) -> Facts:
    local, home = node.local, node.local.home
    noted = [("clock", local.clock.problem()), ("store", local.store_problem)]
    noted += [("plugin", problem) for problem in node.plugins.problems]
    noted += [("plugin-alert", alert) for alert in node.plugins.alerts]
    noted += node.problems.copy().items()
    with home.lock:
        noted += [(asset.problem_kind, asset.problem(time_s)) for asset in home.assets]
        gaps, metered_s = list(home.backlog.gaps.latest), home.backlog.end_slot * local.slot_seconds
    running_s = local.clock.steady_s() - local.started_at_s
    return Facts(
        node.config,
        node.credentials,
        time_s,
        node.folders,
        noted,
        devices,
        unmetered_s=min(time_s - metered_s, running_s) - local.site.waiting_s(),
        gaps=gaps,
        market=node.agent.market if node.agent else None,
        price_gaps=node.price_gaps,
        certificates=node.certificates.latest,
    )
