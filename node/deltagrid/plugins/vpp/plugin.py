"""The `vpp` plugin, which runs the community as a virtual power plant."""

from collections.abc import Sequence

from deltagrid.model.local_time import local_day
from deltagrid.plugins import Commitment, Context, Outputs, Series, View

from . import member
from .member import HOUR_S
from .pool import BAND, EXPORT, HEAT, HEAT_LATER
from .settings import VppSettings
from .trader import Trader

__all__ = ["VppPlugin"]


class VppPlugin:
    """Shares batteries, bids the community as one plant, and serves calls for reserve."""

    Settings = VppSettings
    version = "1"
    period_s = 900
    reads_neighbours = False

    def __init__(self, settings: VppSettings, context: Context) -> None:
        self._settings, self._member, self._zone = settings, context.member, context.community.zone
        self._ahead_s = 2 * max(self.period_s, context.community.market.slot_seconds)
        battery = context.member.battery
        self._planner = member.BatteryPlanner(settings, battery, self._zone) if battery else None
        self._trader = Trader(settings, context)

    def step(self, view: View) -> Outputs:
        settings, battery, zone = self._settings, self._member.battery, self._zone
        outlook, measured = member.surplus_outlook(view), view.devices.get("battery")
        soc = measured.state_of_charge if measured else None
        start_s, exports_w = outlook
        planned_w = member.planned_exports_w(view, start_s)
        series, plans, offers, band_w = [], [], [], 0.0
        if battery and self._planner and soc is not None:
            plans = self._planner.plans(soc, view, outlook)
            offers = [member.battery_offer(settings, battery, soc, outlook, zone, view)]
            exports_w, socs = member.roll_forward(battery, soc, plans, outlook)
            band_w = member.band_w(battery, keeps_reserve=self._member.backup is not None)
            percents = tuple(round(100 * each, 1) for each in socs)
            note = "the battery's expected charge at the end of each hour"
            if not planned_w:  # a planner shows its own
                series.append(Series("battery_outlook", "%", start_s, HOUR_S, percents, note=note))
        facts = {
            EXPORT: [*planned_w, *exports_w[len(planned_w) :]],
            BAND: [band_w],
            **self._heat(view, start_s, planned_w, exports_w),
        }
        shared = [
            Series(name, "", start_s, HOUR_S, tuple(map(round, values)), shared=True)
            for name, values in facts.items()
            if view.history.demand_w  # a home that has metered nothing has no outlook
        ]
        traded: list[Series] = []
        commitments: list[Commitment] = []
        self.reads_neighbours = view.is_steward  # nobody else needs to ask every home
        if view.is_steward:
            everyone = {**view.neighbours, self._member.id: shared}
            traded, commitments = self._trader.step(view, everyone, self._ahead_s)
        return Outputs(
            (*shared, *series, *traded),
            battery=tuple(plans),
            battery_offers=tuple(offers),
            commitments=tuple(commitments),
        )

    def _heat(
        self, view: View, start_s: int, planned_w: Sequence[float], unheated_w: Sequence[float]
    ) -> dict[str, list[float]]:
        """Say what the heater needs beyond the plan, whose export already includes it."""
        heater, remaining_wh = self._member.heater, view.heater_remaining_wh or 0
        if not (heater and planned_w):
            return {HEAT: [remaining_wh]}
        last_day = local_day(start_s + len(planned_w) * HOUR_S, self._zone)
        if last_day.start_s > view.time_s:
            remaining_wh = 1000 * heater.capacity_kwh
        heated_wh = sum(
            max(unheated_w[hour] - export_w, 0)
            for hour, export_w in enumerate(planned_w)
            if start_s + hour * HOUR_S >= last_day.start_s
        )
        return {HEAT: [0], HEAT_LATER: [len(planned_w), max(remaining_wh - heated_wh, 0)]}
