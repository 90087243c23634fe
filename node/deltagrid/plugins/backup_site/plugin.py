"""The `backup-site` plugin: it runs a site's controller, and shows the controller's inputs."""

import datetime as dt
from collections.abc import Mapping

from deltagrid.model.backup import STATE_SERIES, State
from deltagrid.plugins import Context, Measurement, Outputs, Series, View

from .savings import Savings
from .sensors import Reading, Station
from .settings import SiteSettings
from .site import SiteControl
from .trails import Trails

__all__ = ["BackupSitePlugin"]

_DAY_S = 86_400
_HOLDS_STEPS = 3  # so that one late step moves no switch
_DOING = {
    State.BACKUP: "the grid is away, and only the critical loads are on",
    State.TRANSITION: "charging at the off-peak price",
    State.IDLE: "the battery waits for the next tariff period",
    State.DISCHARGE: "the battery feeds the sheddable loads",
    State.ISLAND: "off the grid, on sun and battery",
    State.CLOUD: "off the grid, with loads shed until the cloud has passed",
}
_LEGEND = ", ".join(f"{state.value} {state.name.lower()}" for state in State)


class BackupSitePlugin:
    """Cycles a backup battery with the tariff, and leaves the grid while the sun allows."""

    Settings = SiteSettings
    version = "1"

    def __init__(self, settings: SiteSettings, context: Context) -> None:
        community, member, _ = context
        self.period_s = _DAY_S
        self.topics: tuple[str, ...] = ()
        self._site: SiteControl | None = None
        if not (member.backup and member.battery):
            return
        self._settings, self._battery, self._zone = settings, member.battery, community.zone
        self._site = SiteControl(settings, member.backup, member.battery, member.pv_kw, self._zone)
        self._station = Station(settings.sensors)
        self.period_s, self.topics = community.market.slot_seconds, self._station.topics
        self._trails = Trails(self.period_s)
        self._savings = Savings(member.battery, community.currency, self._site.is_peak)

    def step(self, view: View) -> Outputs:
        if (site := self._site) is None:
            return Outputs()
        readings = self._station.read(view.time_s, view.messages)
        site.step(view, readings)
        until_s = view.time_s + _HOLDS_STEPS * self.period_s
        return Outputs(
            self._series(site, view, readings),
            battery=(site.battery_plan(view, until_s),),
            switching=site.switching(view, until_s),
        )

    def _series(
        self, site: SiteControl, view: View, readings: Mapping[str, Reading]
    ) -> tuple[Series, ...]:
        soc = view.devices.get("battery", Measurement()).state_of_charge
        mean = f"The {self._settings.mean_minutes:g}-minute mean is {site.mean_sun_w:.0f} W."
        sun_note = "No PV is measured." if site.sun_w is None else f"{site.sun_source} {mean}"
        shown = (
            (STATE_SERIES, "state", site.state, self._state_note(site)),
            ("backup_charge", "%", None if soc is None else 100 * soc, self._charge_note(soc)),
            ("backup_sun", "W", site.sun_w, sun_note),
            *((name, *reading) for name, reading in readings.items()),
        )
        trails = (self._trails.extend(view.time_s, *each) for each in shown)
        return (*trails, self._savings.series(view.time_s, view.prices))

    def _state_note(self, site: SiteControl) -> str:
        if site.state is None:
            return site.remark
        since = dt.datetime.fromtimestamp(site.since_s, self._zone)
        doing = f"{site.state.name.capitalize()} since {since:%H:%M}: {_DOING[site.state]}."
        return " ".join(filter(None, (doing, site.remark, f"({_LEGEND})")))

    def _charge_note(self, soc: float | None) -> str:
        if soc is None:
            return "The battery's charge is not known."
        battery = self._battery
        left_kwh = max(soc - battery.hard_min_soc, 0) * battery.capacity_kwh * battery.efficiency
        note = f"{left_kwh:.1f} kWh are there for an outage."
        if battery.float_voltage_v:
            note += " The charge is counted, and reads low until the battery has floated."
        return note
