"""The `vpp` plugin, which runs the community as a virtual power plant."""

from deltagrid.plugins import Commitment, Context, Outputs, Series, View

from . import member
from .member import HOUR_S
from .pool import BAND, EXPORT, HEAT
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
        series, plans, offers, band_w = [], [], [], 0.0
        if battery and self._planner and soc is not None:
            plans = self._planner.plans(soc, view, outlook)
            offers = [member.battery_offer(settings, battery, soc, outlook, zone)]
            exports_w, socs = member.roll_forward(battery, soc, plans, outlook)
            band_w = member.band_w(battery)
            percents = tuple(round(100 * each, 1) for each in socs)
            note = "the battery's expected charge at the end of each hour"
            series.append(Series("battery_outlook", "%", start_s, HOUR_S, percents, note=note))
        facts = {EXPORT: exports_w, BAND: [band_w], HEAT: [view.heater_remaining_wh or 0]}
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
