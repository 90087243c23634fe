"""The `demand-response` plugin: thermostatic loads take up the error of the PV forecast."""

import math
from collections.abc import Iterable
from statistics import fmean

from deltagrid.model.errors import InputError
from deltagrid.model.section import RelativePath
from deltagrid.model.topics import Topic
from deltagrid.plugins import Context, Outputs, Series, SetPoint, View

from .controller import Controller, Report, Tuning, total
from .day_ahead import FileForecast, OwnForecast
from .memory import restore, save
from .rates import RateReader
from .record import Record
from .sharing import report_in, shared_series

__all__ = ["DemandResponsePlugin"]

_NO_OVERRIDE = (b"off", b"0", b"false")
_HELD_PERIODS = 1.5  # a real node's next step comes a moment after its time
_SAVE_S = 3600


def _mean(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return fmean(known) if known else math.nan


class DemandResponsePlugin:
    """Absorbs the community's PV forecast error in water and space heating, within comfort."""

    class Settings(Tuning):
        forecast_file: RelativePath | None = None
        """This file holds the PV forecast, and is read again when it changes. It has `time`, and
        either `ID_pv_kw` for each home or one `pv_kw` that is split by the members' ratings.
        Without it, each home fixes its own forecast at midnight."""
        override_topic: Topic | None = None
        """The plugin leaves the home's loads alone while the last message on this MQTT topic is
        anything but `off`, `0` or `false`."""

    version = "1"
    reads_neighbours = True

    def __init__(self, settings: Settings, context: Context) -> None:
        community, member, _ = context
        if not any(each.thermostats for each in community.members):
            raise InputError("no member in community.toml has hot_water or space_heating")
        if not any(each.pv_kw for each in community.members):
            raise InputError(
                "no member in community.toml has pv_kw, so there is no error to absorb"
            )
        self._context, self._slot_seconds = context, community.market.slot_seconds
        self._controller = Controller(
            member.thermostats, community.zone, self._slot_seconds, settings, member.pv_kw
        )
        self._memory_path, self._saved_s = context.folder / "budget.json", -math.inf
        restore(self._controller, self._memory_path)
        self._rates = RateReader(member, self._controller.period_s)
        self.period_s = self.neighbours_s = self._controller.period_s
        self.topics = (settings.override_topic,) if settings.override_topic else ()
        path = settings.forecast_file
        self._forecast = FileForecast(path, context) if path else OwnForecast(context)
        self._record = Record(self.period_s, settings.settlement_minutes * 60)
        self._reports: dict[int, Report] = {}
        self._outputs = Outputs()

    def step(self, view: View) -> Outputs:
        period_s, loads = self.period_s, self._controller.loads
        time_s = int(view.time_s // period_s) * period_s
        if time_s in self._reports and time_s == max(self._reports):  # prices have arrived
            return self._outputs
        before_s = time_s - period_s
        own = [self._reports[before_s]] if before_s in self._reports else []
        heard = [*own, *self._heard(view, before_s)]
        community = total(heard)
        pv_w, forecast_w = self._past_pv_w(view, before_s)
        rates = self._rates.read(view, time_s)
        report = self._controller.step(
            time_s, pv_w, forecast_w, view.devices, community, self._override(view), rates
        )
        if not 0 <= time_s - self._saved_s < _SAVE_S:
            self._saved_s = time_s
            save(self._controller, self._memory_path)
        self._reports = dict(zip((time_s, before_s), (report, *own), strict=False))
        self._record.add(time_s, community, loads)
        homes = f"{len(heard)} of {len(self._context.community.members)} homes report"
        remarks = [homes, *filter(None, [self._forecast.problem, self._bias_remark()])]
        self._outputs = Outputs(
            (
                *self._record.series(loads, remarks),
                *self._budget_series(time_s),
                *shared_series([*own, report], min(self._reports), period_s),
            ),
            tuple(
                SetPoint(time_s, time_s + _HELD_PERIODS * period_s, load.setpoint_w, role)
                for role in ("hot_water", "space_heating")
                if (load := loads.get(role)) and load.setpoint_w is not None
            ),
        )
        return self._outputs

    def _bias_remark(self) -> str:
        share, side = max(
            (self._controller.bias.share(s), w) for s, w in ((1, "low"), (-1, "high"))
        )
        return (
            f"this home's forecast has long been too {side}, so {share:.0%} of that error is not "
            "absorbed: correct the forecast"
        ) * (share > 0)

    def _budget_series(self, time_s: int) -> list[Series]:
        money, currency = self._controller.budget.money, self._context.community.currency
        series = Series("dr_budget", currency, time_s, self.period_s, (money,))
        return [series] if self._controller.loads else []

    def _heard(self, view: View, time_s: int) -> list[Report]:
        most_w = self._context.community.market.max_power_kw * 1000
        reports = (report_in(s, time_s, self.period_s, most_w) for s in view.neighbours.values())
        return [report for report in reports if report is not None]

    def _past_pv_w(self, view: View, from_s: int) -> tuple[float, float]:
        """Give the mean measured and forecast PV power over the period that starts at `from_s`."""
        if not self._context.member.pv_kw:
            return 0, 0
        self._forecast.update(view)
        history, times_s = view.history, range(from_s, from_s + self.period_s, self._slot_seconds)
        places = ((time_s - history.start_s) // history.step_s for time_s in times_s)
        measured_w = (history.pv_w[place] for place in places if 0 <= place < len(history.pv_w))
        return _mean(measured_w), _mean(map(self._forecast.at_w, times_s))

    def _override(self, view: View) -> str:
        """Say why the occupants forbid steering, or give "". An unclear message forbids it too."""
        said = (view.messages.get(topic, b"off").strip().lower() for topic in self.topics)
        return "the occupants' override is on" * any(word not in _NO_OVERRIDE for word in said)
