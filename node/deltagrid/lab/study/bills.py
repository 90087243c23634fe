"""A year's bill: energy by the market's rules, then tolls and taxes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deltagrid_chaincode.rules import local_price, local_trades
from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH

from .household import Flows
from .inputs import Home, Study
from .period import Floats, Period

__all__ = ["Bill", "Energy", "Trades", "Year", "settle", "year_of"]


class Bill(NamedTuple):
    """The parts of a year's bill. A positive amount is paid, so they add up to the bill."""

    purchases: float
    sales: float
    power_toll: float
    sharing_toll: float
    meter: float
    electricity_tax: float
    vat: float
    reserve: float


class Energy(NamedTuple):
    """A home's energy totals for one year."""

    use_kwh: float
    pv_kwh: float
    battery_loss_kwh: float
    grid_bought_kwh: float
    grid_sold_kwh: float
    local_bought_kwh: float
    local_sold_kwh: float
    reserve_up_kwh: float
    reserve_down_kwh: float


class Year(NamedTuple):
    """A home's bill, energy totals and highest import in one year."""

    bill: Bill
    energy: Energy
    peak_import_kw: float


class Trades(NamedTuple):
    """A home's trade with its neighbours in each step."""

    bought_kwh: Floats  # negative when sold
    per_kwh: Floats


def settle(flows: Sequence[Flows], period: Period) -> list[Trades]:
    """Find each home's trade with its neighbours. The contract's rules settle each step."""

    def whole(values: object, per_unit: int) -> list[list[int]]:
        rows: list[list[int]] = (np.array(values).T * per_unit).round().astype(np.int64).tolist()
        return rows

    energies = zip(*((each.pv_kwh, each.demand_kwh, each.net_kwh) for each in flows), strict=True)
    pvs, demands, nets = (whole(columns, MILLIWH_PER_KWH) for columns in energies)
    tariffs = whole([period.buy_per_kwh, period.sell_per_kwh], MICRO_PER_UNIT)
    prices = [
        local_price(sum(pv), sum(demand), buy, sell)
        for pv, demand, (buy, sell) in zip(pvs, demands, tariffs, strict=True)
    ]
    per_kwh = np.array(prices) / MICRO_PER_UNIT
    bought_kwh = np.array(list(map(local_trades, pvs, demands, nets))).T / MILLIWH_PER_KWH
    return [Trades(row, per_kwh) for row in bought_kwh]


def year_of(study: Study, home: Home, flows: Flows, trades: Trades | None = None) -> Year:
    """Work out a home's year at today's prices. A home without `trades` is in no community."""
    period, terms, reserve = study.period, study.terms.bill, study.reserve
    yearly, nothing = period.yearly, np.zeros(len(period))
    local_kwh, local_per_kwh = trades or (nothing, nothing)
    grid_kwh = -flows.net_kwh - local_kwh
    grid_in, grid_out = grid_kwh.clip(0), (-grid_kwh).clip(0)
    local_in, local_out = local_kwh.clip(0), (-local_kwh).clip(0)

    markup = study.terms.community.intraday_markup * np.abs(period.buy_per_kwh)
    from_grid = grid_in * period.buy_per_kwh + np.minimum(flows.intraday_kwh, grid_in) * markup
    to_grid = grid_out * period.sell_per_kwh
    purchases = yearly(from_grid + local_in * local_per_kwh)
    credit, deducted = yearly(to_grid), 0.0
    if terms.exports == "netted":
        bought, sold = (np.bincount(period.month, money) for money in (from_grid, to_grid))
        credit = deducted = yearly(np.minimum(sold, bought.clip(0)))

    days = study.terms.days_per_year
    power_toll = terms.power_toll_per_kw_day * home.contracted_kw * days
    sharing_toll = study.terms.community.toll_per_kwh * yearly(local_in)
    meter = terms.meter_per_day * days
    taxable = max(purchases - deducted + power_toll + sharing_toll, 0)
    tax = terms.electricity_tax * taxable
    earned = 0.0
    if reserve:
        calls = flows.up_kwh * reserve.up_per_kwh + flows.down_kwh * reserve.down_per_kwh
        earned = yearly(flows.band_kw * period.step_h * reserve.band_per_kw_h + calls)
    sales = credit + yearly(local_out * local_per_kwh)
    vat = terms.vat * (taxable + tax + meter)
    called_kwh = flows.down_kwh - flows.up_kwh
    energy = (flows.demand_kwh + flows.heater_kwh, flows.pv_kwh, flows.battery_kwh + called_kwh)
    exchanged = (grid_in, grid_out, local_in, local_out, flows.up_kwh, flows.down_kwh)
    return Year(
        Bill(purchases, -sales, power_toll, sharing_toll, meter, tax, vat, -earned),
        Energy(*map(yearly, (*energy, *exchanged))),
        float((called_kwh - flows.net_kwh).max(initial=0)) / period.step_h,
    )
