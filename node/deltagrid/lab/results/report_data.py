"""A ledger's history, in the units that the report shows."""

from collections.abc import Sequence

from deltagrid_chaincode.queries import trigger_name
from deltagrid_chaincode.units import MICRO_PER_UNIT, MILLIWH_PER_KWH, MILLIWH_PER_WH, PICO_PER_UNIT

from ...web.report.data import CorrectionMark, MemberBill, ReportData
from .history import History

__all__ = ["report_data"]


def report_data(history: History, slots: range, alone_pico: Sequence[int]) -> ReportData:
    roster, charter = history.roster, history.roster.charter
    parameters = roster.parameters(slots.start)
    kw_per_milliwh = 3600 / roster.slot_seconds / MILLIWH_PER_KWH
    unsettled = len(slots) - len(history.traded_milliwh)

    def community_kw(series: str) -> list[float]:
        total = [0] * len(slots)
        for member, flows in history.flows.items():
            recorded = history.recorded_slots(member)
            part = slice(recorded.start - slots.start, recorded.stop - slots.start)
            total[part] = map(int.__add__, total[part], getattr(flows, series))
        return [energy * kw_per_milliwh for energy in total]

    def per_kwh(prices_micro: Sequence[int]) -> list[float | None]:
        return [*(price / MICRO_PER_UNIT for price in prices_micro), *[None] * unsettled]

    return ReportData(
        name=charter.name,
        synthetic=charter.synthetic,
        timezone=charter.timezone,
        currency=charter.currency,
        trigger=trigger_name(parameters.trigger),
        delta_wh=parameters.delta_milliwh / MILLIWH_PER_WH,
        start_s=slots.start * roster.slot_seconds,
        slot_seconds=roster.slot_seconds,
        pv_kw=community_kw("pv_milliwh"),
        demand_kw=community_kw("demand_milliwh"),
        flex_kw=community_kw("flex_milliwh"),
        traded_kw=[energy * kw_per_milliwh for energy in history.traded_milliwh] + [0] * unsettled,
        buy_per_kwh=per_kwh(history.buy_micro_per_kwh),
        sell_per_kwh=per_kwh(history.sell_micro_per_kwh),
        local_per_kwh=per_kwh(history.local_micro_per_kwh),
        rounds=history.rounds,
        bills=[_bill(history, member, alone) for member, alone in enumerate(alone_pico)],
        head=history.replay.head.hex(),
        blocks=history.replay.blocks,
        corrections=[
            CorrectionMark(roster.member_ids[line.member], line.number, line.reason, line.cents)
            for line in history.corrections
        ],
    )


def _bill(history: History, member: int, alone_pico: int) -> MemberBill:
    account = history.statement.accounts[member]
    return MemberBill(
        member=history.roster.member_ids[member],
        cost=account.cost_pico / PICO_PER_UNIT,
        cost_alone=alone_pico / PICO_PER_UNIT,
        local_bought_kwh=account.local_bought_milliwh / MILLIWH_PER_KWH,
        local_sold_kwh=account.local_sold_milliwh / MILLIWH_PER_KWH,
        grid_bought_kwh=account.grid_bought_milliwh / MILLIWH_PER_KWH,
        grid_sold_kwh=account.grid_sold_milliwh / MILLIWH_PER_KWH,
        late_kwh=account.late_milliwh / MILLIWH_PER_KWH,
        estimated_kwh=account.estimated_milliwh / MILLIWH_PER_KWH,
        waiting_kwh=history.statement.waiting_milliwh(member) / MILLIWH_PER_KWH,
        cost_unshared=history.unshared_pico[member] / PICO_PER_UNIT,
    )
