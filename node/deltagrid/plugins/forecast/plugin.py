"""The `forecast` plugin: a home's PV and demand, and the whole community's as one plant."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from deltagrid.model.arrays import HOUR_S, QUARTER_S, resampled
from deltagrid.model.errors import InputError
from deltagrid.model.local_time import local_day
from deltagrid.model.section import RelativePath
from deltagrid.model.sun import Site
from deltagrid.plugins import Context, Outputs, Section, Series, View

from . import load, plant, pv, weather
from .backtest import Forecaster
from .calendars import calendar_of
from .first_days import Nameplate, RecentMean
from .held_back import HeldBack
from .irradiance import Irradiance
from .memory import Memory
from .method import Floats, Forecast, Known, Method, UnfitError
from .storage import load_arrays, save_arrays
from .tracks import Track, as_series

__all__ = ["ForecastPlugin"]

_HOURS_AHEAD = 36
_HISTORY_HOURS = 400 * 24
_SCORED_HOURS = 14 * 24
_CLASSED_DAYS = 60
_SAVE_EVERY_HOURS = 6


class ForecastPlugin:
    """Forecasts the home's PV and demand, and the community's export, with intervals."""

    class Settings(Section):
        weather_file: RelativePath | None = None
        """This file is read each hour. It has `time`, and any of `forecast_ghi`,
        `forecast_cloud_cover` and `forecast_temperature`. Give at most one of `weather_file`,
        `weather_topic` and `open_meteo`."""
        weather_topic: str | None = None
        """This MQTT topic carries the weather forecast as Open-Meteo's JSON, with Unix times."""
        open_meteo: bool = False
        """With `true`, the plugin asks Open-Meteo each hour, for a place rounded to a kilometre.
        This has been tested only against a local server."""
        open_meteo_url: str = Field(default=weather.OPEN_METEO, pattern="^https?://")
        """Open-Meteo is asked at this `http://` or `https://` address."""
        irradiance_topic: str | None = None
        """This MQTT topic carries a sensor's W/m² as a plain number. It is read every five
        minutes."""
        tilt_deg: float = Field(default=30, ge=0, le=90)
        """The panels are tilted this far from level. Only the sensor's forecast uses this."""
        azimuth_deg: float = Field(default=180, ge=0, le=360)
        """The panels face this compass direction; 180 is south. It has the same use as
        `tilt_deg`."""
        holidays: str | None = None
        """The demand forecast knows the public holidays of this country or region, such as `"ES"`
        or `"DE-BW"`. It needs the `forecast` extra."""
        confidence: float = Field(default=0.8, gt=0, lt=1)
        """Each forecast's interval should hold this share of the true values."""

        @model_validator(mode="after")
        def _check_one_feed(self) -> Self:
            if sum(map(bool, (self.weather_file, self.weather_topic, self.open_meteo))) > 1:
                raise ValueError("give at most one of weather_file, weather_topic and open_meteo")
            return self

    version = "1"
    reads_neighbours = True

    def __init__(self, settings: Settings, context: Context) -> None:
        community, member, folder = context
        if community.latitude is None or community.longitude is None:
            raise InputError("forecasts need latitude and longitude in community.toml")
        try:
            self._calendar = None if settings.holidays is None else calendar_of(settings.holidays)
        except ValueError as error:
            raise InputError(f"plugin.forecast.holidays: {error}") from None
        self.topics = tuple(filter(None, (settings.weather_topic, settings.irradiance_topic)))
        self.period_s = QUARTER_S // (3 if settings.irradiance_topic else 1)
        self._settings, self._context = settings, context
        self._site = Site(community.latitude, community.longitude, community.timezone)
        self._memory = Memory(load_arrays(folder / "memory.npz"))
        self._held = HeldBack(member.curtailment, self._site, member.pv_kw * 1000, self._memory)
        self._hour, self._weather_problem = -1, ""
        self._hourly: list[Series] = []
        solar: list[tuple[str, Method]] = [
            *pv.KIND.forecaster().methods,
            ("nameplate", Nameplate(member.pv_kw * 1000)),
        ]
        usage: list[tuple[str, Method]] = [
            *load.KIND.forecaster().methods,
            ("recent-mean", RecentMean()),
        ]
        self._pv = Track(Forecaster(solar), folder / "pv.npz", settings.confidence)
        self._demand = Track(Forecaster(usage), folder / "demand.npz", settings.confidence)
        self._sensor = Irradiance(self._site, self._memory, folder, settings.confidence)

    def step(self, view: View) -> Outputs:
        hour, settings = int(view.time_s // HOUR_S), self._settings
        self._held.note_prices(view.time_s, view.prices)
        if hour != self._hour or self._weather_problem:
            self._update_weather(view, hour)
        if hour != self._hour:
            self._hour, self._hourly = hour, self._forecast_hours(view, hour)
            if hour % _SAVE_EVERY_HOURS == 0:
                save_arrays(self._context.folder / "memory.npz", self._memory.arrays())
        series = [*self._hourly, *self._soon(view)]
        members = {self._context.member.id: [s for s in series if s.shared], **view.neighbours}
        ahead, past = range(hour, hour + _HOURS_AHEAD), range(hour - _SCORED_HOURS, hour)
        return Outputs((*series, plant.plant_forecast(members, ahead, past, settings.confidence)))

    def _update_weather(self, view: View, hour: int) -> None:
        settings = self._settings
        try:
            if settings.weather_file:
                hourly = weather.read_file(settings.weather_file, self._context.community.zone)
            elif settings.open_meteo:
                hourly = weather.fetch_open_meteo(settings.open_meteo_url, self._site)
            elif settings.weather_topic:
                if settings.weather_topic not in view.messages:
                    raise weather.FeedError(f"nothing has come on {settings.weather_topic}")
                hourly = weather.parse_open_meteo(view.messages[settings.weather_topic])
            else:
                return
        except weather.FeedError as error:
            self._weather_problem = f"no new weather: {error}"
            return
        weather.remember(self._memory, hourly, range(hour - _HISTORY_HOURS, hour))
        if self._weather_problem:
            self._hour, self._weather_problem = -1, ""
            self._pv.reissue()
            self._demand.reissue()

    def _forecast_hours(self, view: View, hour: int) -> list[Series]:
        history, start_s = view.history, hour * HOUR_S
        first_hour = history.start_s // HOUR_S if history.pv_w else hour
        past = range(min(first_hour, hour), hour)
        sky = weather.recall(self._memory, range(past.start, hour + _HOURS_AHEAD))
        pv_w = self._held.hourly_pv_w(history, past)
        demand_w = resampled(history, history.demand_w, past, HOUR_S)
        known = Known(self._site, past.start * HOUR_S, HOUR_S, pv_w, sky)
        solar: Forecast | None = Forecast(*np.zeros((3, _HOURS_AHEAD)))
        series = []
        if self._context.member.pv_kw:
            solar = self._pv.forecast(known, _HOURS_AHEAD)
            notes = self._pv.note, self._weather_problem, self._day_class(view, solar)
            series.append(as_series("pv", "W", start_s, HOUR_S, solar, notes))
        known = replace(known, measured=demand_w, calendar=self._calendar)
        usage = self._demand.forecast(known, _HOURS_AHEAD)
        series.append(as_series("demand", "W", start_s, HOUR_S, usage, [self._demand.note]))
        if solar and usage:
            series += self._for_the_plant(view, solar, usage)
        return series

    def _for_the_plant(self, view: View, solar: Forecast, usage: Forecast) -> list[Series]:
        """The home's net export, and how far each day's first forecast of it has been off."""
        hour, memory, history = self._hour_of(view), self._memory, view.history
        expected = solar.expected - usage.expected
        under = np.hypot(solar.expected - solar.lower, usage.upper - usage.expected)
        over = np.hypot(solar.upper - solar.expected, usage.expected - usage.lower)
        net = Forecast(
            *np.minimum([expected, expected - under, expected + over], self._held.export_limit_w)
        )
        day_end = math.ceil(local_day(view.time_s, self._context.community.zone).end_s / HOUR_S)
        for step, later in enumerate(range(hour, day_end)):
            memory["first_net"].setdefault(later, float(net.expected[step]))
            memory["first_pv"].setdefault(later, float(solar.expected[step]))
        for name in ("first_net", "first_pv"):
            memory.forget_before(name, hour - 24 * (_CLASSED_DAYS + 1))
        past = range(hour - _SCORED_HOURS, hour)
        pv_w, demand_w = (
            resampled(history, v, past, HOUR_S) for v in (history.pv_w, history.demand_w)
        )
        errors = pv_w - demand_w - memory.between("first_net", past)
        return [
            replace(as_series(plant.NET, "W", hour * HOUR_S, HOUR_S, net, ["export"]), shared=True),
            *(
                Series(name, "", past.start * HOUR_S, HOUR_S, tuple(values.tolist()), shared=True)
                for name, values in (
                    (plant.ERRORS, np.nan_to_num(errors).round()),
                    (plant.ERRORS_KNOWN, np.isfinite(errors) * 1.0),
                )
            ),
        ]

    def _day_class(self, view: View, solar: Forecast | None) -> str:
        """A note on how well days like today were forecast. Empty until there are enough."""
        today = int(local_day(view.time_s, self._context.community.zone).start_s // HOUR_S)
        past = range(today - 24 * _CLASSED_DAYS, today)
        forecasts = self._memory.between("first_pv", past).reshape(-1, 24)
        curve = self._memory.between("first_pv", range(today, today + 24))
        if solar and self._hour_of(view) == today:
            curve = solar.expected[:24]
        measured = self._held.hourly_pv_w(view.history, past).reshape(-1, 24)
        with suppress(UnfitError):
            classes = pv.day_classes(forecasts, measured)
            group = classes.classify(curve)
            return f"day class {group + 1} of 5, whose error has been {classes.errors[group]:.0%}"
        return ""

    def _soon(self, view: View) -> list[Series]:
        """Forecast the next hours in steps of 15 minutes, from the sensor or the latest PV."""
        settings, member = self._settings, self._context.member
        quarter = int(view.time_s // QUARTER_S)
        if settings.irradiance_topic:
            self._sensor.note_reading(view.time_s, view.messages.get(settings.irradiance_topic))
            panels = member.pv_kw, settings.tilt_deg, settings.azimuth_deg
            if series := self._sensor.series(quarter, panels):
                return series
        hourly = next((each for each in self._hourly if each.name == "pv" and each.values), None)
        if hourly is None:
            return []
        ahead = slice(quarter - hourly.start_s // QUARTER_S, None)
        curves: list[Floats] = [
            np.repeat(c, 4)[ahead][:24] for c in (hourly.values, hourly.lower, hourly.upper)
        ]
        self._memory["latest_pv"][quarter] = float(curves[0][0])
        past = range(quarter - 15 * 96, quarter)
        self._memory.forget_before("latest_pv", past.start)
        measured = resampled(view.history, view.history.pv_w, past, QUARTER_S)
        measured[self._held.steps(view.history, past, QUARTER_S)] = np.nan
        forecast = np.concatenate([self._memory.between("latest_pv", past), curves[0]])
        corrected = pv.short_term_correction(measured, forecast, QUARTER_S)
        soon = Forecast(
            corrected, np.minimum(curves[1], corrected), np.maximum(curves[2], corrected)
        )
        note = "the hourly forecast, corrected by the last 90 minutes"
        return [as_series("pv_soon", "W", quarter * QUARTER_S, QUARTER_S, soon, [note])]

    @staticmethod
    def _hour_of(view: View) -> int:
        return int(view.time_s // HOUR_S)
